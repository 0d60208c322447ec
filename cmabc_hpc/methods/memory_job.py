"""A job whose results stay in memory."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

from cmabc_analysis.results.hdf5 import TABLE_KEYS
from cmabc_hpc.core.arrays import Record
from cmabc_hpc.methods.problem import RunKey
from cmabc_hpc.parallel.pool import Pool


class MemoryStore:
    """A `methods.base.Sink` of lists and dicts."""

    def __init__(self) -> None:
        self.tables: dict[str, list[Record]] = {}
        self.named_arrays: dict[str, Record] = {}

    def add(self, table: str, record: Record) -> None:
        """Append a row to a table."""
        self.tables.setdefault(table, []).append(record)

    def done(self, table: str) -> set[tuple[Any, ...]]:
        """Return the keys of a table's rows."""
        return {tuple(row[name] for name in TABLE_KEYS[table]) for row in self.tables.get(table, [])}

    def save_arrays(self, name: str, arrays: Mapping[str, Any]) -> None:
        """Keep arrays under `name`, in place of any earlier ones."""
        self.named_arrays[name] = dict(arrays)

    def arrays(self, name: str) -> Record:
        """Return what was saved under `name`, which is empty if nothing was."""
        return self.named_arrays.get(name, {})

    def has_arrays(self, name: str) -> bool:
        """Whether anything was saved under `name`."""
        return name in self.named_arrays


class MemoryJob:
    """A `methods.base.Job` that cannot be resumed. `messages` has what a log would."""

    def __init__(self, pool: Pool) -> None:
        self.pool, self.store = pool, MemoryStore()
        self.unfinished: dict[RunKey, Record] = {}
        self.before_saving: Callable[[], None] = lambda: None
        self.records: dict[RunKey, Record] = {}
        self.messages: list[str] = []

    def say(self, message: str) -> None:
        """Keep a line of the log in `messages`."""
        self.messages.append(message)

    def keep_unfinished(self, key: RunKey, record: Record) -> None:
        """Nothing outlives this process."""

    def finish(self, key: RunKey, record: Record) -> None:
        """Keep a finished run in `records`."""
        self.records[key] = record
