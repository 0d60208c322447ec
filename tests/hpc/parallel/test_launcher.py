import os

import pytest

from cmabc_hpc.parallel.launcher import launched


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        ({}, (1, 0)),
        ({"PMI_SIZE": "8", "PMI_RANK": "3"}, (8, 3)),
        ({"SLURM_STEP_NUM_TASKS": "8", "SLURM_PROCID": "3"}, (8, 3)),
        ({"PALS_RANKID": "3"}, (None, 3)),
        # A plain python in a batch script, and in the shell of `srun --pty`.
        ({"SLURM_NTASKS": "256", "SLURM_PROCID": "0"}, (1, 0)),
        ({"SLURM_STEP_NUM_TASKS": "8", "SLURM_PROCID": "0", "SLURM_PTY_PORT": "1"}, (1, 0)),
        # mpirun starts its helpers with srun, one a node.
        ({"SLURM_STEP_NUM_TASKS": "2", "OMPI_COMM_WORLD_SIZE": "8", "OMPI_COMM_WORLD_RANK": "5"}, (8, 5)),
        ({"PMI_SIZE": ""}, (1, 0)),
    ],
)
def test_size_and_rank(monkeypatch, variables, expected):
    monkeypatch.setattr(os, "environ", variables)
    assert launched() == expected
