"""Finds one data vector, y alone or with x, in a table."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.core.words import listing
from cmabc_hpc.inputs.formats.read import read_contents
from cmabc_hpc.inputs.input_file import InputFile
from cmabc_hpc.inputs.table.axes import Axis, counts_up, is_whole, looks_like_x, unevenness
from cmabc_hpc.inputs.table.column_roles import Role, may_be_y, names_y, role_of
from cmabc_hpc.inputs.table.columns import COORDINATES, Columns
from cmabc_hpc.inputs.table.long_tables import lengthen
from cmabc_hpc.inputs.table.point_labels import label_of
from cmabc_hpc.inputs.table.points import Points
from cmabc_hpc.inputs.table.table import Table

#: A power law on a regular grid is regular too, but a spectrum's values are smaller than this.
_SMALLEST_X = 1e-2


@dataclass(frozen=True, eq=False)
class Vector:
    """`place` is the row or column that holds y, and `left_out` are those that were not used."""

    y: Array
    axis: Axis | None
    name: str
    place: str
    left_out: list[str]


def upright(contents: Table) -> Columns:
    """The table of a vector, turned if need be so that its rows are the points."""
    columns = Columns.by_name(contents)
    rows, width = contents.values.shape
    if width == 1 or columns.having(Role.AXIS) or (contents.chosen and width == 2):
        return columns
    turned = Columns.by_name(contents.turned()) if rows < width or rows <= 8 else columns
    is_named = turned.having(Role.AXIS, Role.EDGE, Role.BIN) or (
        not contents.names and turned.having(Role.ERROR, Role.INDEX)
    )
    is_two_rows = rows == 2 and width > 3 and looks_like_x(contents.values[0])
    return turned if rows == 1 or is_two_rows or is_named else columns


def take(columns: Columns, column: int, points: Points) -> Vector:
    """Return a column as y, with the table's x."""
    table = columns.table
    for index in columns.having(Role.UNKNOWN)[:4]:
        if index != column and points.match(Axis(table.values[:, index])) is not None:
            columns.roles[index] = Role.AXIS
    axis = columns.axis(points)
    if axis is None:
        columns.check_order()
    name = columns.name(column)
    name = name if any(map(str.isalpha, name)) and columns.roles[column] != Role.MEMBER else ""
    place = table.label(column) if len(columns.roles) > 1 or name else ""
    return Vector(table.values[:, column].copy(), axis, name, place, columns.left_out([column], axis))


def _likely_y(columns: Columns, candidates: list[int]) -> int:
    """For advice only: the first candidate that is not like an index, an edge or x."""
    values, last = columns.table.values, None
    for index in candidates[:-1]:
        line = values[:, index]
        is_regular = len(line) > 3 and unevenness(line) < 0.2 and np.abs(line).max() > _SMALLEST_X
        is_like_x = is_regular or looks_like_x(line) or (is_whole(line) and not is_whole(values))
        if not is_like_x or (last is not None and (np.abs(line - last) > np.maximum(line, last) * 0.9).any()):
            return index
        last = None if counts_up(np.sort(line)) else line
    return candidates[-1]


def unclear(columns: Columns, candidates: list[int], what: str) -> InputError:
    """Refuse a table in which any of `candidates` may hold `what`."""
    table = columns.table
    names = f" ({listing(table.names)})" if table.names else ""
    start = f"{table.source} has {table.shape_text}{names}"
    if table.is_turned:
        return InputError(f"{start}, and it is not clear which row holds {what}. Keep only x and that row.")
    if not candidates:
        return InputError(
            f"{start}, and no name is that of {what}. If {table.label(len(columns.roles) - 1)} holds {what}, add "
            f"{table.choice([len(columns.roles) - 1])} to the file's name in the study."
        )
    named = [index for index in candidates if columns.roles[index] == Role.VALUE]
    y = (
        _likely_y(columns, candidates)
        if not named
        else named[len(named) > 1 and is_whole(table.values[:, named[0]])]
    )
    x = columns.having(Role.AXIS) or [
        i
        for i in candidates
        if (i < y or (len(candidates) == 2 and i != y and looks_like_x(table.values[:, i])))
        and not counts_up(table.values[:, i])
    ]
    if (
        len(candidates) == len(columns.roles) == 2
        and not named
        and not looks_like_x(table.values[:, candidates[0]])
    ):
        start += ", which do not look like a rising x followed by y"
    more = "" if table.names else " Or name them in a first line, as in '# ell C_ell error'."
    if (
        not table.names
        and what == "y"
        and len(columns.roles) > 3
        and (8 * len(columns.roles) - 7) ** 0.5 % 1 == 0
    ):
        more += (
            " If x is followed by a column for each pair 1-1, 1-2, ..., 2-2, ..., add ':order=pair' instead."
        )
    return InputError(
        f"{start}. Say which columns to read, by name or number, after the file's name in the study: "
        f"{table.choice([*x, y] if len(x) == 1 else [y])} if {table.label(y)} holds {what}.{more}"
    )


def plain_column(columns: Columns, candidates: list[int], points: Points) -> int | None:
    """The only candidate, or the second of two that are x and y by their order alone."""
    table = columns.table
    if len(columns.roles) == 1 and (table.chosen or table.is_turned):
        columns.roles[0] = Role.VALUE
        return 0
    is_named = [columns.roles[index] for index in candidates] == [Role.UNKNOWN, Role.VALUE]
    if (
        len(candidates) == 2
        and not columns.having(Role.AXIS, Role.EDGE)
        and (is_named or not columns.having(Role.ERROR))
    ):
        x, y = candidates
        is_x = looks_like_x(table.values[:, x]) or points.match(Axis(table.values[:, x])) is not None
        if table.chosen or (is_x and not names_y(columns.name(x))):
            columns.roles[x] = Role.AXIS
            return y
    return candidates[0] if len(candidates) == 1 else None


def read_vector(ref: InputFile, points: Points, path: Path | None = None) -> Vector:
    """Return the one data vector of a file of `ref`, or refuse a table in which several columns could be y."""
    columns = upright(read_contents(ref, path))
    if (long := lengthen(columns.table, is_stated=bool(ref.order))) is not columns.table:
        used = {*long.names, *(name.split(" ")[0] for name in long.row_names)}
        unused = [
            name
            for name in columns.table.names
            if name.split(" ")[0] not in used and not label_of(name).numbers
        ]
        vector = take(Columns.by_name(long), len(long.names) - 1, points)
        return replace(vector, name="", place="its columns, one after another", left_out=unused)
    table = columns.table
    candidates = columns.having(Role.VALUE, Role.SUMMARY, Role.MEMBER, Role.UNKNOWN)
    candidates = candidates or [
        index for index in columns.having(Role.ERROR) if may_be_y(columns.name(index))
    ]
    y = plain_column(columns, candidates, points)
    if y is None and len(named := [index for index in candidates if names_y(columns.name(index))]) == 1:
        # Beside y, a column of unknown use may be x, which must not be lost.
        others = [index for index in candidates if index < named[0]]
        if columns.having(Role.AXIS, Role.EDGE) or not any(looks_like_x(table.values[:, i]) for i in others):
            y = named[0]
    if table.chosen and len(columns.roles) == 2 and columns.roles[1] == Role.ERROR:
        # The user's word counts for more than the name, unless these are y and its error.
        if columns.roles[0] != Role.VALUE and (y is None or looks_like_x(table.values[:, 0])):
            y, columns.roles[0] = 1, Role.AXIS
    elif y is None and table.chosen and columns.roles == [Role.AXIS, Role.INDEX]:
        y = 1
    # A title such as "Shear errors" over x and y must not make y of x.
    may_be_title = (
        table.is_commented
        and not table.chosen
        and len(columns.roles) > 1
        and not columns.having(*COORDINATES)
    )
    if y == 0 and may_be_title and looks_like_x(table.values[:, 0]) and not names_y(columns.name(0)):
        y, candidates = None, list(range(len(columns.roles)))
    if y is None:
        raise unclear(columns, candidates, "y")
    if len(columns.roles) == 2 and columns.roles[1 - y] == Role.INDEX and columns.name(1 - y):
        # Bin numbers serve as x for cuts and figures.
        columns.roles[1 - y] = Role.AXIS if role_of(columns.name(1 - y)) == Role.INDEX else Role.INDEX
    return take(columns, y, points)
