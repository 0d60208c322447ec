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


_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


def thread_settings() -> dict[str, str]:
    """Return the variables that give each library one thread, unless they are set. Ranks fill the cores."""
    return {
        name: os.environ.get(name, os.environ.get("OMP_NUM_THREADS") or "1") for name in _THREAD_VARIABLES
    }


def number_in(name: str) -> int | None:
    """Return the whole number in an environment variable, if it holds one."""
    text = os.environ.get(name, "")
    return int(text) if text.isdecimal() else None


def launched() -> tuple[int | None, int]:
    """Return the number of processes started, or None if a launcher did not say, and this one's rank."""
    # In the shell of `srun --pty bash`, a plain `python` inherits a step that it was not started by.
    in_shell = "SLURM_PTY_PORT" in os.environ
    for size_name, rank_name in _VARIABLES[: -1 if in_shell else None]:
        if (size := number_in(size_name)) is not None:
            return size, number_in(rank_name) or 0
    for name in _RANK_ONLY:
        if (rank := number_in(name)) is not None:
            return None, rank
    return 1, 0
