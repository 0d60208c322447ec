"""The task pool that ABC runs, MCMC chains, emulator nodes and sky maps all use."""

from __future__ import annotations

import itertools
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

from cmabc_hpc.core.log import say
from cmabc_hpc.core.notes import Note

Item = TypeVar("Item")
Result = TypeVar("Result")

_identities = itertools.count()


@dataclass(frozen=True, eq=False)
class Shared(Generic[Item]):
    """A task argument that travels to each worker once. The task gets the plain value."""

    value: Item
    identity: int = field(default_factory=lambda: next(_identities))


@dataclass(frozen=True)
class Finished:
    """A task's result, with the tag it was submitted under and the seconds that it took."""

    tag: Any
    result: Any
    seconds: float


class Pool(ABC):
    """Workers that each take one task at a time. A task is a module-level function and its arguments.

    A task's exception is raised again by `wait`, and so is `Stopped` when the job must end. A task may
    be run twice, so its result must depend on its arguments alone.

    Attributes
    ----------
    housekeeping
        Called often while the master waits, to save results and notice a stop.
    progress
        Called by a labelled `map` with its label, the items done and their total.
    tell
        Tells the user a note. In a job, a warning is also stored with the runs.
    busy_seconds, wasted_seconds
        The workers' time in tasks, and the part of it spent on proposals that no population needed.
    waiting_seconds
        The master's time with nothing to do.
    """

    workers: int
    ranks: int
    hosts: int = 1

    def __init__(self) -> None:
        self.housekeeping: Callable[[], None] = lambda: None
        self.progress: Callable[[str, float, int], None] = lambda label, done, total: None
        self.tell: Callable[[Note], None] = lambda note: say(str(note))
        self.started = time.monotonic()
        self.busy_seconds = 0.0
        self.wasted_seconds = 0.0
        self.waiting_seconds = 0.0
        self.tasks_done = 0

    @abstractmethod
    def idle(self, memory: float = 0) -> int:
        """Count the workers that could start a task now. See `map` for `memory`."""

    @abstractmethod
    def submit(self, tag: Any, function: Callable[..., Any], *arguments: Any, memory: float = 0) -> None:
        """Give a task to an idle worker."""

    @abstractmethod
    def wait(self) -> Finished:
        """Return the next task to finish."""

    @abstractmethod
    def capacity(self, memory: float) -> int:
        """Count the tasks of `memory` bytes that can run at once. 0 if none fits on any node."""

    @property
    def silent(self) -> str:
        """Names the workers that are frozen or cut off."""
        return ""

    @property
    def seconds_under_way(self) -> float:
        """The workers' time in tasks that have not finished, which `busy_seconds` still lacks."""
        return 0.0

    def on_each_host(self, function: Callable[..., Result], *arguments: Any) -> dict[str, Result]:
        """Run a task on one worker of each of several `hosts`, and return the results by host."""
        return {}

    def release(self, shared: Shared[Any]) -> None:  # noqa: B027 (only remote workers hold copies)
        """Let the workers forget a shared argument."""

    def close(self, exit_status: int) -> None:  # noqa: B027 (only remote workers need telling)
        """End the workers, whatever they are doing."""

    def map(
        self,
        function: Callable[..., Result],
        items: Iterable[Item],
        *common: Any,
        memory: float = 0,
        label: str = "",
    ) -> Iterator[tuple[Item, Result]]:
        """Yield ``(item, function(*common, item))`` for every item, in the order that they finish.

        `common` travels to each worker once. `memory` is the peak bytes of a memory-heavy task: those run on no
        more ranks of a node than its cores and memory allow. Exhaust the iterator before the pool's next use.
        """
        queue = list(items)[::-1]
        total = len(queue)
        shared = [Shared(value) for value in common]
        for done in range(total):
            if label:
                self.progress(label, done, total)
            while queue and self.idle(memory):
                item = queue.pop()
                self.submit(item, function, *shared, item, memory=memory)
            finished = self.wait()
            if queue and self.idle(memory):
                # Refill before yielding, so that the worker does not wait for the caller.
                item = queue.pop()
                self.submit(item, function, *shared, item, memory=memory)
            yield finished.tag, finished.result
        if label and total:
            self.progress(label, total, total)
        for value in shared:
            self.release(value)
