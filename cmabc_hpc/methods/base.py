"""Where a method runs and what takes its results: MPI and a folder, or this process and memory."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, Protocol

from cmabc_hpc.core.arrays import Record
from cmabc_hpc.methods.problem import RunKey
from cmabc_hpc.parallel.pool import Pool


class Sink(Protocol):
    """Tables of rows, and named sets of arrays. `store.store.Store` describes these."""

    def add(self, table: str, record: Record) -> None: ...

    def done(self, table: str) -> set[tuple[Any, ...]]: ...

    def save_arrays(self, name: str, arrays: Mapping[str, Any]) -> None: ...

    def arrays(self, name: str) -> Record: ...

    def has_arrays(self, name: str) -> bool: ...


class Job(Protocol):
    """Methods put their tasks on `pool`, and their results into `finish` or `store`.

    Attributes
    ----------
    unfinished
        The last saved state of each ABC run that is under way.
    before_saving
        Lets a scheduler bring `unfinished` up to date.
    """

    pool: Pool
    unfinished: dict[RunKey, Record]
    before_saving: Callable[[], None]

    @property
    def store(self) -> Sink: ...

    def say(self, message: str) -> None: ...

    def keep_unfinished(self, key: RunKey, record: Record) -> None: ...

    def finish(self, key: RunKey, record: Record) -> None: ...
