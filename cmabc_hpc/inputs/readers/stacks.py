"""Finds many vectors of the same points in one table: simulations, or the means of a grid."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.core.words import listing
from cmabc_hpc.inputs.input_file import InputFile, warn
from cmabc_hpc.inputs.table.axes import Axis, counts_up, is_whole
from cmabc_hpc.inputs.table.column_roles import SIMULATION, Role, names_points, words_of
from cmabc_hpc.inputs.table.columns import Columns
from cmabc_hpc.inputs.table.long_tables import widen
from cmabc_hpc.inputs.table.points import Points
from cmabc_hpc.inputs.table.table import Table

_SAY_WHICH = 'Set covariance.simulations_in to "rows" or "columns" to say how one simulation runs.'


@dataclass(frozen=True, eq=False)
class Stack:
    """(n, p) values, the x that was saved with them, and each one's row, column or file."""

    values: Array
    axis: Axis | None
    members: list[str]
    layout: str
    left_out: list[str] = field(default_factory=list)
    y_name: str = ""

    def at(self, points: Points, source: str, stated_order: str | None = None) -> Stack:
        """Cut to the data's points, in their order."""
        length = self.values.shape[1]
        axis = self.axis if stated_order is None else points.stated(stated_order, self.axis, length, source)
        order = points.locate(axis, length, source)
        if np.array_equal(order, np.arange(length)):
            return self
        is_moved = not np.array_equal(order, points.by_position(length))
        return replace(
            self,
            values=self.values[:, order],
            axis=self.axis and self.axis.part(order),
            layout=f"{self.layout}, put in the data's order" if is_moved else self.layout,
        )

    def describe(self, noun: str) -> str:
        """Say for the log what was read. `noun` is the plural of what each vector is."""
        count, size = self.values.shape
        return f"{count:,} {noun} of {size:,} points, {self.layout}" + (
            f", with {self.axis}" if self.axis else ""
        )


def warn_of_codes(ref: InputFile, axis: Axis | None, points: Points) -> None:
    """Name the labels that could not be used to match a file's points, unless the study states their order."""
    if ref.order is None and (codes := points.unmatched_codes(axis)):
        has_pairs = points.axis is not None and points.axis.pairs is not None
        warn(
            ref,
            f"cannot be matched to the data by {listing(codes)}, which the two do not have alike. Points that "
            "differ only in that are taken in the data's order. Give both files the same labels for each point"
            + (
                ", or state this one's order after its name, as in ':order=statistic-pair-x'."
                if has_pairs
                else "."
            ),
        )


def odd_ones(names: list[str], roles: list[Role]) -> list[int]:
    """Names without a number or a role beside a numbered series, as ``theory`` is beside ``sim_1 sim_2``."""
    if Role.MEMBER not in roles:
        return []
    return [
        index
        for index, role in enumerate(roles)
        if role in (Role.UNKNOWN, Role.VALUE) and not any(map(str.isdigit, names[index]))
    ]


def find_members(columns: Columns, noun: str) -> list[int]:
    """The columns that each hold one `noun`. A table in which that is in doubt is refused."""
    table = columns.table
    members = columns.having(Role.MEMBER, Role.VALUE, Role.UNKNOWN) or columns.having(Role.SUMMARY)
    is_chosen = table.chosen and not table.is_turned
    doubted = odd_ones(list(table.names), columns.roles)
    may_be_title = table.is_commented or not columns.having(Role.AXIS)
    if (
        len(members) > 1
        and may_be_title
        and table.names
        and not (columns.having(Role.MEMBER) or table.is_turned)
    ):
        # Without a series, the header may be a title that happens to say "mean", or mere letters.
        doubted = sorted(columns.having(Role.SUMMARY, Role.ERROR) + columns.having(Role.AXIS)[1:])
    if is_chosen:
        for index in doubted:
            columns.roles[index] = Role.MEMBER
        return sorted({*members, *doubted})
    if doubted:
        width = len(columns.roles)
        fix = (
            "Remove it or, if it is one, name it like the others."
            if table.is_turned
            else f"Add {table.choice([i for i in range(width) if i not in doubted])} to the file's name to leave "
            f"it out, or {table.choice(range(width))} if it is one."
        )
        shown = listing([table.label(index) for index in doubted])
        raise InputError(f"{table.source}: by its name, {shown} may be no {noun}. {fix}")
    return members


def _without_rows(table: Table, rows: list[int]) -> Table:
    if not rows:
        return table
    names = tuple(name for index, name in enumerate(table.row_names) if index not in rows)
    return replace(table, values=np.delete(table.values, rows, axis=0), row_names=names)


def _only_points(table: Table, points: Points) -> tuple[Table, list[str]] | None:
    """Drop the rows that number the members or sum over the points. None if the rest is no data vector."""
    across = Columns.by_name(table.turned())
    values, length = table.values, len(table.values)
    if points.shared_labels(Columns.by_name(table).labels):
        return table, []
    if length > 1 and across.roles[0] != Role.INDEX:
        first = values[0]
        is_sure = len(first) > 5 or (len(first) > 2 and np.mean(values[1] == values[1].round()) < 0.5)
        # The corner above a column of x may hold anything.
        steps = np.diff(first[1:] if len(first) > 3 else first)
        is_needed = points.size is not None and not points.admits(length) and len(first) > 2
        if (counts_up(first) and is_sure) or (is_needed and is_whole(first[1:]) and (steps == 1).all()):
            across.roles[0] = Role.INDEX
    dropped = across.having(Role.INDEX)
    if not points.admits(length - len(dropped)):
        # Only now, since a data vector may well hold a mean and a variance.
        dropped += across.having(Role.SUMMARY, Role.ERROR)
    if len(dropped) == length or not points.admits(length - len(dropped)):
        return None
    return _without_rows(table, dropped), [
        f"{across.name(row) or across.table.label(row)} ({across.roles[row]})" for row in dropped
    ]


def _named_for_columns(table: Table) -> bool:
    """Whether the names say that this table's columns are the members."""
    columns, across = Columns.by_name(table), Columns.by_name(table.turned())
    series = [columns.name(index) for index in columns.having(Role.MEMBER)[:1]]
    series += [across.name(index) for index in across.having(Role.INDEX)]
    of_points = [columns.name(index) for index in columns.having(Role.INDEX)]
    of_points += [across.name(index) for index in across.having(Role.MEMBER)[:1]]
    (series if table.is_turned else of_points).append(table.row_title)
    return (
        bool(columns.having(Role.AXIS, Role.BIN) or len(columns.having(Role.EDGE)) > 1)
        or any(words_of(name) & SIMULATION for name in series)
        or any(map(names_points, of_points))
    )


def _has_x(columns: Columns, points: Points) -> bool:
    if points.axis is not None and points.axis.has_x:
        try:
            axis = columns.axis(points)
        except InputError:
            return False
        return axis is not None and points.match(axis) is not None
    # One point of a few simulations may rise by chance and lie far from the other points, but it varies little.
    lines = [columns.table.values[:, index] for index in columns.having(Role.AXIS)]
    return any(np.ptp(line) > abs(line.mean()) / 2 for line in lines)


def _does_not_fit(contents: Table, points: Points, direction: str) -> InputError:
    size = points.sizes[0] if points.sizes else 0
    width = contents.values.shape[1]
    series = Columns.by_name(contents).having(Role.MEMBER)
    setting = "" if direction == "auto" else f' with covariance.simulations_in = "{direction}"'
    fix = "Each needs the observation's points, and no others."
    if len(series) == size < width:
        fix = f"To read the points alone, add {contents.choice(series)} to the file's name in the study."
    elif not contents.names and size and width < 6 and len(contents.values) % size == 0:
        fix = "If it has a row for each point of each simulation, name its columns, as in '# sim ell C_ell'."
    elif 0 < width - size < size and direction != "columns":
        last = contents.choice(range(width - size, width))
        fix = f"If the points are the last {size:,} columns, add {last} to the file's name in the study."
    return InputError(
        f"{contents.source} has {contents.shape_text}, which{setting} does not fit the observation's {size:,} "
        f"points. {fix}"
    )


def readings(contents: Table, points: Points, direction: str) -> list[tuple[Columns, list[str]]]:
    """The ways to read a table that its names and its shape allow, each with the rows that it drops."""
    wide = widen(contents)
    ways = {"rows": contents.turned(), "columns": contents} if wide is None else {"columns": wide}
    if direction != "auto" and wide is None:
        ways = {direction: ways[direction]}
    named = [table for table in ways.values() if _named_for_columns(table)]
    found = []
    for table in named or ways.values():
        if fitted := _only_points(table, points):
            found.append((Columns.by_name(fitted[0]), fitted[1]))
    if not found:
        raise _does_not_fit(wide or contents, points, direction)
    return found


def gather(columns: Columns, dropped: list[str], points: Points, noun: str) -> Stack:
    """Stack the columns that each hold one `noun`. `dropped` names the rows that were left out."""
    table = columns.table
    members = find_members(columns, noun)
    if not members:
        raise InputError(f"{table.source} has only {listing(table.names)}, and no {noun}.")
    axis = columns.axis(points)
    if axis is None:
        columns.check_order()
    # A number in place of a name would only be confused with the column's own.
    is_named = bool(table.names) and any(map(str.isalpha, table.names[members[0]]))
    labels = [
        f"'{table.names[index]}'" if is_named else f"{table.line} {table.number(index)}" for index in members
    ]
    if is_named and len(set(labels)) < len(labels):
        labels = [table.label(index) for index in members]
    is_all = len(members) == len(columns.roles)
    values = np.ascontiguousarray((table.values if is_all else table.values[:, members]).T)
    layout = "one row for each point of each" if table.is_widened else f"one a {table.line}"
    span = "" if is_all and not is_named else f", from {labels[0]} to {labels[-1]}"
    return Stack(values, axis, labels, layout + span, columns.left_out(members, axis) + dropped)


def find_simulations(contents: Table, points: Points, direction: str) -> Stack:
    """Return a table's simulations, which run along `direction`: "rows", "columns" or "auto"."""
    found = readings(contents, points, direction)
    for columns, _ in found:
        columns.mark_coordinates(points)
    with_x = [reading for reading in found if _has_x(reading[0], points)]
    if len(found) > 1 and len(with_x) != 1:
        if points.size is not None:
            raise InputError(
                f"{contents.source} has {contents.shape_text}, which fits the observation either way. {_SAY_WHICH}"
            )
        if len(contents.values) == contents.values.shape[1]:
            raise InputError(f"{contents.source} is square, with {contents.shape_text}. {_SAY_WHICH}")
    return gather(*(with_x or found)[0], points, "simulation")
