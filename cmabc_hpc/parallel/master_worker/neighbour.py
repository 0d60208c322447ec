"""What a rank can see of the others on its node: whether they have died, or are frozen."""

from __future__ import annotations

import time
from contextlib import suppress
from typing import NamedTuple

import psutil

_SECONDS_BETWEEN_LOOKS = 2.0

#: The kernel's time of boot, from which a birth is counted, moves a little when the clock is set.
_BIRTH_SECONDS = 2.0


class Process(NamedTuple):
    """Its birth tells it from one that has the same id in another container."""

    pid: int
    born: float


def identify(pid: int) -> Process:
    """Return a process with its start time, which tells it from a later one with the same id."""
    return Process(pid, psutil.Process(pid).create_time())


def _find(process: Process) -> psutil.Process | None:
    with suppress(psutil.Error):
        if abs((found := psutil.Process(process.pid)).create_time() - process.born) < _BIRTH_SECONDS:
            return found
    return None


def look_at(processes: dict[int, Process]) -> dict[int, bool]:
    """Say of each rank that can be seen from here whether it is stopped, as by SIGSTOP or a debugger."""
    frozen = {}
    for rank, process in processes.items():
        with suppress(psutil.Error):
            if (found := _find(process)) and (status := found.status()) != psutil.STATUS_ZOMBIE:
                frozen[rank] = status in (psutil.STATUS_STOPPED, psutil.STATUS_TRACING_STOP)
    return frozen


class Neighbour:
    """The next rank on this node. The ranks of a node watch each other in a ring.

    Under srun the others would otherwise wait for a dead rank until the time limit.
    """

    def __init__(self, rank: int = 0, process: Process | None = None) -> None:
        self._rank = rank
        self._next_look = 0.0
        # Ranks in separate containers cannot see each other's processes, and must not take that for death.
        self._process = None if process is None else _find(process)

    def newly_dead(self) -> int | None:
        """Return the neighbour's rank, once, if it has died."""
        if self._process is None or time.monotonic() < self._next_look:
            return None
        self._next_look = time.monotonic() + _SECONDS_BETWEEN_LOOKS
        with suppress(psutil.NoSuchProcess):
            try:
                if self._process.status() != psutil.STATUS_ZOMBIE:
                    return None
            except psutil.AccessDenied:
                return None
        self._process = None
        return self._rank
