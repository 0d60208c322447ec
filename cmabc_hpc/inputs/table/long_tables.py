"""Reshapes tables so that each row is one point: a wide one with a column a pair, and a long one of simulations."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.inputs.table.codes import is_code
from cmabc_hpc.inputs.table.column_roles import SIMULATION, Role, names_x, names_y, stem_of, words_of
from cmabc_hpc.inputs.table.columns import COORDINATES, Columns
from cmabc_hpc.inputs.table.point_labels import MEMBER, label_of, read_labels
from cmabc_hpc.inputs.table.table import Table
from cmabc_hpc.theory.statistics import STATISTICS

_DATA = (Role.VALUE, Role.MEMBER, Role.UNKNOWN)


def lengthen(table: Table, roles: Sequence[Role] = _DATA, *, is_stated: bool = False) -> Table:
    """Put columns that are named for a statistic or a pair end to end, and name the rows for them.

    If the study `is_stated` to give the order, columns without names that follow x are put so too.
    """
    columns = Columns.by_name(table)
    own = {index: columns.name(index) for index in columns.having(*roles)}
    is_series = roles == _DATA and len({*map(stem_of, own.values())}) == 1
    if is_series and label_of(min(own.values())).word not in STATISTICS:
        # A word that all have, as in kappa_1_1 and kappa_1_2, says nothing.
        own = {index: "-".join(label_of(name).numbers) for index, name in own.items()}
    parts = [index for index, name in own.items() if _may_name_points(name)]
    names = [own[index] for index in parts]
    shared, header = columns.having(*COORDINATES), "y" if roles == _DATA else "".join(names[:1])
    if is_stated and not (table.names or shared) and table.values.shape[1] > 2:
        shared, parts = [0], list(range(1, table.values.shape[1]))
    elif (
        len(parts) < 2
        or not (labels := read_labels(names))
        or len(np.unique(np.column_stack(list(labels.values())).astype(str), axis=0)) < len(parts)
    ):
        return table
    beside = table.row_names or ("",) * len(table.values)
    # A row's mere number would be taken for a bin.
    beside = tuple("" if name.isdigit() else name for name in beside)
    return Table(
        np.vstack([table.values[:, [*shared, index]] for index in parts]),
        table.source,
        ((*(columns.name(index) or ("index" if table.names else "x") for index in shared), header),),
        tuple(f"{name} {row}".strip() for name in names for row in beside),
        f"statistic {table.row_title}" if any(beside) else "",
        spare=table.spare_rows(np.tile(np.arange(len(table.values)), len(parts))),
    )


def _may_name_points(name: str) -> bool:
    word, numbers = label_of(name)
    return word in STATISTICS or bool(numbers and not word)


def _simulation_of_each_row(columns: Columns) -> Array | None:
    table = columns.table
    indices = [index for index in columns.having(Role.INDEX) if not names_x(columns.name(index))]
    keys = [(columns.name(index), table.values[:, index]) for index in indices]
    if table.row_names and words_of(f"{table.row_title} {table.row_names[0]}") & SIMULATION:
        named = [" ".join(MEMBER.findall(name.casefold())) or name for name in table.row_names]
        keys.append((f"{table.row_title} {table.row_names[0]}", np.array(named)))
    repeating = [(name, key) for name, key in keys if 1 < len(np.unique(key)) <= len(key) / 2]
    repeating = [(name, key) for name, key in repeating if words_of(name) & SIMULATION] or repeating
    return repeating[0][1] if repeating else None


def widen(contents: Table) -> Table | None:
    """Return the wide table, or None if this is no long one."""
    if _simulation_of_each_row(Columns.by_name(contents)) is None:
        return None
    columns = Columns.by_name(contents := lengthen(contents))
    values = contents.values
    data = columns.having(Role.VALUE, Role.UNKNOWN)
    data = [index for index in data if names_y(columns.name(index))] or data
    if len(data) != 1 or columns.having(Role.MEMBER) or (key := _simulation_of_each_row(columns)) is None:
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
    of_points += [index for index in columns.having(Role.CODE) if np.ptp(values[rows[0], index])]
    of_points = columns.having(Role.BIN, Role.AXIS, Role.EDGE) + of_points
    places, labels = values[:, of_points], columns.labels
    # Row numbers, and words that tell the simulations apart, say nothing of the points.
    codes = [own for own in columns.codes.values() if is_code(own[rows[0]]) and set(own) == set(own[rows[0]])]
    for own in codes if labels is None else (*codes, labels.pairs, labels.statistics):
        if own is not None:
            places = np.column_stack([np.unique(own, return_inverse=True)[1].reshape(own.shape), places])
    if (places[rows] != places[rows[0]]).any():
        rows = np.array([part[np.lexsort(places[part].T[::-1])] for part in rows])
        differs = (places[rows] != places[rows[0]]).any(axis=(1, 2))
        if differs.any() or len(np.unique(places[rows[0]], axis=0)) < rows.shape[1]:
            raise InputError(
                f"{contents.source}: {names[0]} and {names[max(differs.argmax(), 1)]} differ in their points. All "
                "need the same ones, in the same order."
            )
    return Table(
        np.hstack([values[rows[0]][:, of_points], values[rows, data[0]].T]),
        contents.source,
        ((*(columns.name(index) for index in of_points), *names),),
        tuple(contents.row_names[row] for row in rows[0]) if (labels or codes) and contents.row_names else (),
        contents.row_title if labels or codes else "",
        chosen=True,
        spare=contents.spare_rows(rows[0]),
        is_widened=True,
    )
