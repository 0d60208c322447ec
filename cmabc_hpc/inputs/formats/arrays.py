"""Makes a table of an array, whichever binary format held it."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.inputs.array_checks import as_floats, check_finite
from cmabc_hpc.inputs.table import limits
from cmabc_hpc.inputs.table.table import Table, choose_columns, keep_columns, unchosen


class Entry(NamedTuple):
    """An array of a file, which is read only on demand. `shape` is None unless it holds plain numbers."""

    read: Callable[[], Array]
    shape: tuple[int, ...] | None = None


Entries = dict[str, Entry]


def entry_of(read: Callable[[], Array], shape: tuple[int, ...], dtype: np.dtype[Any]) -> Entry:
    return Entry(read, shape if dtype.kind in "fiu" or not shape else None)


def check_size(shape: tuple[int, ...], dtype: np.dtype[Any], source: str) -> None:
    fields = (
        sum(math.prod(dtype[name].shape) for name in dtype.names) if dtype.names else dtype.itemsize // 16
    )
    limits.check_shape((*shape, fields) if fields > 1 else shape, source)


def as_records(columns: dict[str, Array], length: int) -> Array:
    table = np.empty(length, [(name, part.dtype, part.shape[1:]) for name, part in columns.items()])
    for name, part in columns.items():
        table[name] = part
    return table


def from_astropy(table: Any) -> Array:
    """An astropy table as a structured array, with NaN for what is masked."""
    columns = {}
    for name in table.colnames:
        column, mask = np.asarray(table[name]), getattr(table[name], "mask", False)
        columns[name] = np.where(mask, np.nan, column) if column.dtype.kind in "fiu" else column
    return as_records(columns, len(table))


def is_text(column: Array) -> bool:
    return column.dtype.kind in "SU" or (column.dtype.kind == "O" and isinstance(column.flat[0], str | bytes))


def as_word(cell: Any) -> str:
    return cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell)


def _from_records(array: Array, source: str) -> Table:
    """Numeric fields become named columns, and those of words name the rows."""
    rows, fields = array.reshape(-1), array.dtype.names or ()
    words = [name for name in fields if len(rows) and is_text(rows[name])]
    names = [name for name in fields if name not in words]
    if not names or not len(rows):
        raise InputError(f"{source} holds no numbers.")
    parts = [as_floats(rows[name], f"{source}, column '{name}',").reshape(len(rows), -1) for name in names]
    if len(rows) == 1 and len({part.size for part in parts}) == 1 and parts[0].size > 1:
        # IDL's way: one row, with a whole vector in each cell.
        parts, words = [part.T for part in parts], []
    header = tuple(name for name, part in zip(names, parts, strict=True) for _ in range(part.shape[1]))
    texts = [list(map(as_word, rows[name])) for name in words]
    row_names = tuple(" ".join(cells).strip() for cells in zip(*texts, strict=True))
    return Table(np.hstack(parts), source, (header,), row_names, " ".join(words))


def as_table(array: Array, source: str, name: str = "") -> Table:
    """A vector becomes one column, which has the array's `name`."""
    if array.dtype.names:
        return _from_records(array, source)
    values = as_floats(array, source)
    if values.ndim > 2:
        values = values.squeeze()
    if values.ndim > 2:
        raise InputError(
            f"{source} has shape {array.shape}, and a table has two axes. Flatten each data vector in the "
            "model's order, as with array.reshape(len(array), -1)."
        )
    if values.ndim == 2:
        return Table(values, source)
    return Table(values.reshape(-1, 1), source, ((name,),) if name else (), chosen=bool(name))


def pick_columns(table: Table, picks: list[str]) -> Table:
    """Keep the columns that the user has picked, or all, and check them."""
    if picks:
        columns = choose_columns(picks, table.headers, table.values.shape[1], table.source)
        headers = keep_columns(table.headers, columns)
        others = unchosen(table.headers, columns, table.values.shape[1])
        spare = [*((name, table.values[:, index]) for index, name in others.items()), *table.spare]
        table = replace(
            table, values=table.values[:, columns], headers=headers, places=columns, chosen=True, spare=spare
        )
    check_finite(table.values, table.source)
    return replace(table, values=np.ascontiguousarray(table.values))
