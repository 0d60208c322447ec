"""Where a method runs and what takes its results: MPI and a folder, or this process and memory."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, Protocol

from cmabc_hpc.core.arrays import Record
from cmabc_hpc.methods.problem import RunKey
from cmabc_hpc.parallel.pool import Pool


class Sink(Protocol):
    """Tables of rows, and named sets of arrays. `store.store.Store` describes these."""

    def add(self, table: str, record: Record) -> None:
        """Add a row to a table."""

    def done(self, table: str) -> set[tuple[Any, ...]]:
        """Return the keys of a table's rows."""

    def save_arrays(self, name: str, arrays: Mapping[str, Any]) -> None:
        """Store a set of arrays, in place of any earlier one of that name."""

    def arrays(self, name: str) -> Record:
        """Return what `save_arrays` stored, or {}."""

    def has_arrays(self, name: str) -> bool:
        """Whether a set of arrays is stored under `name`."""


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
    def store(self) -> Sink:
        """Takes all results but the runs."""

    def say(self, message: str) -> None:
        """Add a line to the job's log."""

    def keep_unfinished(self, key: RunKey, record: Record) -> None:
        """Hold the state from which a run could be resumed."""

    def finish(self, key: RunKey, record: Record) -> None:
        """Take a finished run, whose record has the columns of docs/results.md."""
