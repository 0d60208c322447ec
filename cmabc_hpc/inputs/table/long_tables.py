"""Turns a long table, with a row for each simulation and point, into one with a column for each simulation."""

from __future__ import annotations

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.inputs.table.column_roles import SIMULATION, Role, names_x, names_y, words_of
from cmabc_hpc.inputs.table.columns import Columns
from cmabc_hpc.inputs.table.table import Table


def _simulation_of_each_row(columns: Columns) -> Array | None:
    table = columns.table
    indices = [index for index in columns.having(Role.INDEX) if not names_x(columns.name(index))]
    keys = [(columns.name(index), table.values[:, index]) for index in indices]
    if table.row_names and words_of(f"{table.row_title} {table.row_names[0]}") & SIMULATION:
        keys.append((f"{table.row_title} {table.row_names[0]}", np.array(table.row_names)))
    repeating = [(name, key) for name, key in keys if 1 < len(np.unique(key)) <= len(key) / 2]
    repeating = [(name, key) for name, key in repeating if words_of(name) & SIMULATION] or repeating
    return repeating[0][1] if repeating else None


def widen(contents: Table) -> Table | None:
    """Return the wide table, or None if this is no long one."""
    columns = Columns.by_name(contents)
    values = contents.values
    series, pairs = columns.having(Role.MEMBER), columns.pair()
    data = columns.having(Role.VALUE, Role.UNKNOWN)
    data = [index for index in data if names_y(columns.name(index))] or data
    if len(data) != 1 or series != pairs or (key := _simulation_of_each_row(columns)) is None:
        return None

    ids, first, simulation, counts = np.unique(
        key, return_index=True, return_inverse=True, return_counts=True
    )
    names = [f"simulation {id_:.15g}" if key.dtype.kind == "f" else str(id_) for id_ in ids]
    if counts.min() < counts.max():
        raise InputError(
            f"{contents.source}: {names[counts.argmin()]} has {counts.min():,} rows, and {names[counts.argmax()]} "
            f"has {counts.max():,}. Each needs one row for each point."
        )
    rows = np.argsort(simulation, kind="stable").reshape(len(ids), -1)[np.argsort(first)]
    names = [names[index] for index in np.argsort(first)]

    of_points = [index for index in columns.having(Role.INDEX) if names_x(columns.name(index))]
    of_points = pairs + columns.having(Role.AXIS, Role.EDGE) + of_points
    if of_points and (values[rows][..., of_points] != values[rows[0]][:, of_points]).any():
        rows = np.array([part[np.lexsort(values[part][:, of_points[::-1]].T)] for part in rows])
        places = values[rows][..., of_points]
        differs = (places != places[0]).any(axis=(1, 2))
        if differs.any() or len(np.unique(places[0], axis=0)) < rows.shape[1]:
            raise InputError(
                f"{contents.source}: {names[0]} and {names[max(differs.argmax(), 1)]} differ in their points. All "
                "need the same ones, in the same order."
            )
    kept = [index for index in of_points if index not in pairs]
    header = (*(columns.name(index) for index in kept), *names)
    return Table(
        np.hstack([values[rows[0]][:, kept], values[rows, data[0]].T]),
        contents.source,
        (header,),
        chosen=True,
        is_widened=True,
    )
