"""The pool of a job with one process."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

from cmabc_hpc.parallel.pool import Finished, Pool, Shared
from cmabc_hpc.parallel.resources import this_node
from cmabc_hpc.parallel.supervision.signals import void_if_signalled
from cmabc_hpc.parallel.supervision.watchdog import watching


class SerialPool(Pool):
    """Runs each task in this process when it is waited for."""

    workers = ranks = 1

    def __init__(self) -> None:
        super().__init__()
        self._task: tuple[Any, Callable[..., Any], tuple[Any, ...]] | None = None
        self._start: float | None = None

    @property
    def seconds_under_way(self) -> float:
        """The time spent so far in the present task."""
        return 0.0 if self._start is None else time.monotonic() - self._start

    def idle(self, memory: float = 0) -> int:
        """Return 1 unless a task is waiting to be run."""
        return int(self._task is None)

    def submit(self, tag: Any, function: Callable[..., Any], *arguments: Any, memory: float = 0) -> None:
        """Keep the task. It runs in `wait`."""
        self._task = (tag, function, tuple(a.value if isinstance(a, Shared) else a for a in arguments))

    def wait(self) -> Finished:
        """Run the task that was submitted, in this process."""
        assert self._task is not None, "no task was submitted"
        (tag, function, arguments), self._task = self._task, None
        self.housekeeping()
        start = self._start = time.monotonic()
        with void_if_signalled(), watching(self.housekeeping):
            result = function(*arguments)
        seconds, self._start = time.monotonic() - start, None
        self.busy_seconds += seconds
        self.waiting_seconds += seconds
        self.tasks_done += 1
        return Finished(tag, result, seconds)

    def capacity(self, memory: float) -> int:
        """Return 1 if a task of `memory` bytes fits on this machine, and otherwise 0."""
        return min(1, this_node().slots(memory))
