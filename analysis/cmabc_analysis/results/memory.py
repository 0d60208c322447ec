"""A result that is held in memory, so that a notebook's posterior is reported by the code that reads folders."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from cmabc_analysis.results import hdf5
from cmabc_analysis.results.reader import Result
from cmabc_analysis.results.runs import Columns, Run

Row = dict[str, Any]


class _OneRow:
    def __init__(self, row: Row) -> None:
        self._row = row
        self.columns = tuple(row)

    def value(self, column: str, row: int) -> Any:
        return self._row[column]


class MemoryResult(Result):
    """What a folder would hold: its header, the rows of each table, and the arrays of each name."""

    def __init__(self, header: Row, tables: dict[str, list[Row]], named_arrays: Mapping[str, Row]) -> None:
        self._take_header(header)
        self.damaged = []
        self.tables, self.named_arrays = tables, named_arrays

    @property
    def place(self) -> str:
        """What messages call this result, which has no folder."""
        return "the posterior"

    def _index(self, table: str) -> Mapping[tuple[Any, ...], tuple[hdf5.Rows, int]]:
        key = hdf5.TABLE_KEYS[table]
        return {tuple(row[name] for name in key): (_OneRow(row), 0) for row in self.tables.get(table, [])}

    def arrays(self, name: str) -> Row:
        """Return the arrays that were saved under `name`."""
        return self.named_arrays[name]


def one_run(result: Result, run: Run) -> MemoryResult:
    """Copy one run out of a result, with all that belongs to it."""
    key = {name: run[name] for name in hdf5.TABLE_KEYS["runs"]}
    tables = {"runs": [dict(run.columns)]}
    for table in ("datasets", "bands"):
        place = result._index(table).get(tuple(key[name] for name in hdf5.TABLE_KEYS[table]))
        tables[table] = [] if place is None else [dict(Columns(*place))]
    arrays = {
        name: result.arrays(name) for name in ("problem", "model", "fingerprint") if result.has_arrays(name)
    }
    return MemoryResult(result.header | {"planned": 1}, tables, arrays)
