"""What the launcher says about this process, known without starting MPI."""

from __future__ import annotations

import os

#: The variables in which launchers give the number of processes and this one's rank. SLURM_NTASKS is not
#: among them, because a plain `python` in a batch script sees it too.
_VARIABLES = (
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("PMI_SIZE", "PMI_RANK"),
    ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
)

#: Launchers that give only a rank.
_RANK_ONLY = ("PMIX_RANK", "PMI_RANK", "PMI_ID", "PALS_RANKID", "ALPS_APP_PE", "MV2_COMM_WORLD_RANK")


def _number(name: str) -> int | None:
    text = os.environ.get(name, "")
    return int(text) if text.isdecimal() else None


def launched() -> tuple[int | None, int]:
    """Return the number of processes started, or None if a launcher did not say, and this one's rank."""
    # In the shell of `srun --pty bash`, a plain `python` inherits a step that it was not started by.
    in_shell = "SLURM_PTY_PORT" in os.environ
    for size_name, rank_name in _VARIABLES[: -1 if in_shell else None]:
        if (size := _number(size_name)) is not None:
            return size, _number(rank_name) or 0
    for name in _RANK_ONLY:
        if (rank := _number(name)) is not None:
            return None, rank
    return 1, 0
