"""Finds variances or a covariance matrix in a table."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.inputs.array_checks import check_covariance
from cmabc_hpc.inputs.formats.read import read_contents
from cmabc_hpc.inputs.input_file import InputFile, note, warn
from cmabc_hpc.inputs.readers.stacks import warn_of_codes
from cmabc_hpc.inputs.readers.vector import plain_column, take, unclear, upright
from cmabc_hpc.inputs.table import limits
from cmabc_hpc.inputs.table.axes import Axis, counts_up, is_whole, looks_like_x, may_be_index
from cmabc_hpc.inputs.table.column_roles import Role, error_power, names_y, words_of
from cmabc_hpc.inputs.table.columns import Columns, name_numbers
from cmabc_hpc.inputs.table.long_tables import lengthen
from cmabc_hpc.inputs.table.point_labels import from_zero
from cmabc_hpc.inputs.table.points import Points
from cmabc_hpc.inputs.table.table import Table
from cmabc_hpc.stats.covariances import Covariance, cut_covariance

#: CosmoCov's rows: i, j, their two x, four redshift bins, and the Gaussian and non-Gaussian parts.
_COSMOCOV_WIDTH = 10


@dataclass(frozen=True, eq=False)
class Found:
    """Variances or a matrix, unchecked, with the x that was saved with them and words for the log."""

    values: Array
    axis: Axis | None
    layout: str
    left_out: list[str] = field(default_factory=list)


def _entry_values(contents: Table) -> tuple[Array, str]:
    values, width = contents.values, contents.values.shape[1]
    if width == 3:
        return values[:, 2], "a value"
    if width == _COSMOCOV_WIDTH and is_whole(values[:, 4:8]):
        return values[:, 8] + values[:, 9], "CosmoCov's columns, of which 9 and 10 are added"
    raise InputError(
        f"{contents.source} has rows of i, j and {width - 2} more numbers. If the last is the whole covariance, "
        f"add {contents.choice([0, 1, width - 1])} to the file's name; if it has parts, save their sum."
    )


def _from_entries(contents: Table, points: Points) -> Found | None:
    """A matrix from rows of (i, j, value): all of it or one triangle, with or without its zeros."""
    if contents.values.shape[1] < 3:
        return None
    if contents.values.shape[1] == 3 and Columns.by_name(contents).having(Role.VALUE, Role.ERROR) == [0]:
        contents = replace(contents, values=contents.values[:, [1, 2, 0]])
    labels, index = np.unique(contents.values[:, :2], return_inverse=True)
    rows, columns = index.reshape(-1, 2).T
    size = len(labels)
    if size not in points.sizes or np.count_nonzero(rows == columns) != size:
        return None
    if len(np.unique(rows * size + columns)) < len(rows):
        return None
    entries, layout = _entry_values(contents)
    axis = None if may_be_index(labels) else Axis(labels)
    if contents.values.shape[1] == _COSMOCOV_WIDTH:
        # Its x are left aside, since angles are in radians.
        diagonal = contents.values[rows == columns][np.argsort(rows[rows == columns])]
        axis = Axis(np.arange(size, dtype=float), pairs=from_zero(diagonal[:, 4:6]), has_x=False)
    if len(rows) == size:
        return Found(entries[np.argsort(rows)], axis, f"{size:,} variances, as rows of i, j and {layout}")
    limits.check_shape((size, size), contents.source)
    matrix = np.zeros((size, size))
    # The mirror goes in first, so that a stated entry wins and an asymmetry stays to be found.
    matrix[columns, rows] = entries
    matrix[rows, columns] = entries
    stated = len(np.unique(np.minimum(rows, columns) * size + np.maximum(rows, columns)))
    zeros = ", with zero for the pairs that it lacks" if stated < size * (size + 1) // 2 else ""
    return Found(matrix, axis, f"a {size:,} x {size:,} matrix, as rows of i, j and {layout}{zeros}")


def _from_square(contents: Table, points: Points) -> Found | None:
    """A matrix, whose points may be labelled above it, beside it or both."""
    values = contents.values
    if len(values) - 1 in points.sizes and len(values) not in points.sizes and not contents.names:
        # x as a first row, with anything in the corner.
        if not looks_like_x(values[0, -(len(values) - 1) :]):
            return None
        contents = replace(contents, values=values[1:], headers=(tuple(f"{x:.15g}" for x in values[0]),))
    columns = Columns.by_name(contents)
    size = len(contents.values)
    members = columns.having(Role.MEMBER)
    if len(members) not in (size, size + 1):
        members = columns.having(Role.MEMBER, Role.VALUE, Role.UNKNOWN) or columns.having(Role.ERROR)
    if len(columns.roles) == size and (size > 3 or not columns.having(Role.AXIS, Role.ERROR)):
        # Any word may name a point, or a parameter.
        members = list(range(size)) if not columns.having(Role.AXIS) else members
    if len(members) == size + 1 > 3 and looks_like_x(np.sort(line := contents.values[:, members[0]])):
        columns.roles[members.pop(0)] = Role.INDEX if counts_up(line) else Role.AXIS
    if len(members) != size:
        return None
    matrix = contents.values if len(columns.roles) == size else contents.values[:, members]
    if len(columns.roles) == size:
        columns.roles = [Role.MEMBER] * size
    above, axis = tuple(columns.name(index) for index in members), columns.axis(points)
    header = Columns.by_name(
        replace(contents.turned(), values=matrix.T, headers=(), row_names=above, spare=())
    )
    if not points.admits(size, columns.labels or header.labels):
        return None
    if contents.names and (x_above := header.axis(points)) is not None:
        if axis is not None and axis.is_labelled and x_above.is_labelled:
            matrix = matrix[
                :, Points(size, axis=axis).locate(x_above, size, f"{contents.source}: its header")
            ]
        elif axis is not None and axis.has_x and np.array_equal(np.sort(axis.x), np.sort(x_above.x)):
            order = np.argsort(x_above.x, kind="stable")[np.argsort(np.argsort(axis.x, kind="stable"))]
            matrix = matrix if np.array_equal(axis.x, x_above.x) else matrix[:, order]
        axis = axis or x_above
    elif axis is None:
        (header if name_numbers(above) is not None else columns).check_order()
    return Found(matrix, axis, f"a {size:,} x {size:,} matrix", columns.left_out(members, axis))


def _from_list(contents: Table, points: Points) -> Found | None:
    """Variances, or standard deviations if their name says so."""
    columns = upright(contents)
    has_errors = bool(columns.having(Role.ERROR))
    table = lengthen(columns.table, [Role.ERROR]) if has_errors else lengthen(columns.table)
    columns = columns if table is columns.table else Columns.by_name(table)
    # Rows that name two points each are no list.
    is_entries = 2 * len(table.values) > max(points.sizes[0] ** 2, 200)
    if not points.admits(len(table.values), None if is_entries else columns.labels):
        return None
    errors = columns.having(Role.ERROR)
    usable = [index for index in errors if error_power(columns.name(index))]
    usable = [index for index in usable if error_power(columns.name(index)) == 1] or usable
    if errors and not usable:
        raise InputError(
            f"{table.source}: by its name, {table.label(errors[0])} is an inverse, or relative to y. Give "
            "variances, under the name 'variance'."
        )
    others = columns.having(Role.VALUE, Role.SUMMARY, Role.MEMBER, Role.UNKNOWN)
    column = (usable[0] if len(usable) == 1 else None) if usable else plain_column(columns, others, points)
    if column is None:
        if not table.names and len(columns.roles) > 4:
            return None
        if usable:
            whole = [index for index in usable if words_of(columns.name(index)) & {"total", "tot"}]
            raise unclear(columns, whole or usable, "the errors")
        if len(others) < 3 and not any(names_y(columns.name(index)) for index in others):
            raise unclear(columns, others, "the variances")
        raise InputError(
            f"{table.source} has {table.shape_text}, and no name says which holds variances. Name that "
            f"{table.line} 'variance', or 'error' if it holds standard deviations, as in '# ell C_ell error'."
        )
    vector = take(columns, column, points)
    place = f" from {vector.place}" if vector.place else ""
    if not usable or error_power(columns.name(column)) == 1:
        return Found(vector.y, vector.axis, f"{len(vector.y):,} variances{place}", vector.left_out)
    if vector.y.min() <= 0:
        point = int((vector.y <= 0).argmax())
        raise InputError(
            f"{table.source}: the error of point {point + 1} is {vector.y[point]:g}; it must be positive."
        )
    layout = f"{len(vector.y):,} standard deviations{place}, and squared them"
    return Found(vector.y**2, vector.axis, layout, vector.left_out)


def in_order_of(names: Sequence[str], contents: Table) -> Table:
    """A table whose rows or columns have just these names, such as a prior's parameters, in their order."""
    above, beside = contents.names, contents.row_names
    if not names or not any(sorted(side) == sorted(names) for side in (above, beside)):
        return contents
    is_matrix = contents.values.shape == (len(names), len(names))
    for side, other in ((beside, above), (above, beside)):
        own = side if sorted(side) == sorted(names) else other if is_matrix else None
        if own is not None:
            rows = contents.values[[own.index(name) for name in names]]
            contents = replace(contents, values=rows, row_names=())
        contents = contents.turned()
    return contents


def find_covariance(contents: Table, points: Points) -> Found:
    """Return the variances or matrix of all the points, or of those that the cuts keep."""
    rows, width = contents.values.shape
    first = (
        (_from_square, _from_entries)
        if rows == width and is_symmetric(contents.values)
        else (_from_entries, _from_square)
    )
    for finder in (*first, _from_list):
        if found := finder(contents, points):
            return found
    for size in points.sizes:
        if 1 in (rows, width) and rows * width == size * size:
            return Found(contents.values.reshape(size, size), None, f"a flattened {size:,} x {size:,} matrix")
    size = points.sizes[0]
    if width == 3 and rows > size:
        raise InputError(
            f"{contents.source} is read as rows of i, j and a value, but its first two columns do not name each "
            f"of {size:,} points with itself, and each pair at most once. If the value comes first, add "
            f"{contents.choice([1, 2, 0])} to the file's name."
        )
    raise InputError(
        f"{contents.source} has {contents.shape_text}, but the data vector has {size:,} points. Give "
        f"{size:,} variances, a {size:,} x {size:,} matrix, or rows of i, j and a value."
    )


def is_symmetric(values: Array) -> bool:
    """Judged by the first row, which is enough to tell a matrix from a table."""
    return values.shape[0] == values.shape[1] and bool(
        np.allclose(values[0], values[:, 0], rtol=1e-3, atol=0)
    )


def _locate(axis: Axis | None, length: int, points: Points, source: str) -> tuple[Array, str]:
    """Where a covariance has the points, and a warning if its x is another that runs the same way.

    A covariance from theory is often computed at slightly other centres, or labelled in other units.
    """
    if axis is None or points.axis is None or not points.axis.has_x or points.match(axis) is not None:
        return points.locate(axis, length, source), ""
    order: Array | None = points.by_position(length)
    if points.shared_labels(axis):
        order = replace(points, axis=replace(points.axis, has_x=False)).match(axis)
    if order is None or not np.array_equal(np.sign(np.diff(axis.x[order])), np.sign(np.diff(points.axis.x))):
        return points.locate(axis, length, source), ""
    doubt = f"{Points(len(order), axis=Axis(points.axis.x)).mismatch(Axis(axis.x[order]))}. It is read by position."
    return order, "" if may_be_index(axis.x) else doubt


def line_up(ref: InputFile, found: Found, points: Points, *, may_vanish: bool = False) -> Covariance:
    """Cut what was found in a file to the data's points, in their order, and check it."""
    source, values, axis = f"{ref.key}: {ref.files[0]}", found.values, found.axis
    if ref.order is not None:
        axis = points.stated(ref.order, axis, len(values), source)
    order, doubt = _locate(axis, len(values), points, source)
    layout = found.layout + (f", with {found.axis}" if found.axis else "")
    if not np.array_equal(order, np.arange(len(values))):
        if not np.array_equal(order, points.by_position(len(values))):
            layout += ", put in the data's order"
        values = cut_covariance(values, order)
    note(ref, layout, found.left_out)
    warn_of_codes(ref, axis, points)
    if doubt:
        warn(ref, doubt)
    return Covariance(check_covariance(values, source, points.size, may_vanish=may_vanish))


def read_covariance(
    ref: InputFile, points: Points, names: Sequence[str] = (), *, may_vanish: bool = False
) -> Covariance:
    """Read a table's variances or matrix for the `points`, which may instead be known by their `names`."""
    found = find_covariance(in_order_of(names, read_contents(ref)), points)
    return line_up(ref, found, points, may_vanish=may_vanish)
