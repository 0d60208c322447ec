"""Notices a dead rank. Under srun the others would otherwise wait for it until the time limit."""

from __future__ import annotations

import time

import psutil

from cmabc_hpc.parallel.messages import Watch

_SECONDS_BETWEEN_LOOKS = 2.0


class Neighbour:
    """The next rank on this node. The ranks of a node watch each other in a ring."""

    def __init__(self, watch: Watch | None = None) -> None:
        self._watch = watch
        self._next_look = 0.0
        # Ranks in separate containers cannot see each other's processes, and must not take that for death.
        if watch is not None and not self._is_alive(watch.pid):
            self._watch = None

    @staticmethod
    def _is_alive(pid: int) -> bool:
        try:
            return bool(psutil.Process(pid).status() != psutil.STATUS_ZOMBIE)
        except psutil.NoSuchProcess:
            return False
        except psutil.AccessDenied:
            return True

    def newly_dead(self) -> int | None:
        """Return the neighbour's rank, once, if it has died."""
        if self._watch is None or time.monotonic() < self._next_look:
            return None
        self._next_look = time.monotonic() + _SECONDS_BETWEEN_LOOKS
        if self._is_alive(self._watch.pid):
            return None
        rank, self._watch = self._watch.rank, None
        return rank
