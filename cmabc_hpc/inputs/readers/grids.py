"""Reads the grid model's two files: the parameters of each simulation, and its mean."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.core.words import listing
from cmabc_hpc.inputs.formats.read import read_contents
from cmabc_hpc.inputs.input_file import InputFile, note
from cmabc_hpc.inputs.readers.globs import check_file_count, in_decimal_order, member_files, read_files
from cmabc_hpc.inputs.readers.stacks import Stack, gather, readings, warn_of_codes
from cmabc_hpc.inputs.sanity.simulations import check_filled
from cmabc_hpc.inputs.table.axes import counts_up
from cmabc_hpc.inputs.table.column_roles import Role
from cmabc_hpc.inputs.table.columns import Columns
from cmabc_hpc.inputs.table.points import Points
from cmabc_hpc.inputs.table.table import Table, plain


@dataclass(frozen=True, eq=False)
class Nodes:
    """(n, parameters) values, and each row's name if it has one."""

    values: Array
    names: tuple[str, ...]


def _named_columns(contents: Table, names: Sequence[str]) -> list[int] | None:
    """The column of each of the study's parameters, if a header has them all."""
    for header in contents.headers:
        for spelling in (str, plain):
            spelled = [spelling(name) for name in header]
            if all(spelled.count(spelling(name)) == 1 for name in names):
                columns = [spelled.index(spelling(name)) for name in names]
                if len(set(columns)) == len(names):
                    return columns
    return None


def _parameter_columns(contents: Table, names: Sequence[str]) -> list[int]:
    values, source = contents.values, contents.source
    columns = _named_columns(contents, names)
    if columns is None:
        if contents.headers and not contents.chosen:
            raise InputError(
                f"{source} has the columns {listing(contents.headers[0])}, and the study has the parameters "
                f"{listing(names)}. Give both the same names, or list the columns in the study's order after "
                "the file's name, as in ':2,1'."
            )
        if values.shape[1] != len(names):
            raise InputError(
                f"{source} has {contents.shape_text}, and the study has {len(names)} parameters "
                f"({listing(names)}). Give one row a simulation, and name the columns in a first line."
            )
        return list(range(len(names)))
    roles = Columns.by_name(contents).roles
    for index, column in enumerate(values.T):
        if (
            index not in columns
            and np.ptp(column) > 0
            and roles[index] != Role.INDEX
            and not counts_up(column)
        ):
            name = (contents.names or contents.headers[0])[index]
            raise InputError(
                f"{source}: '{name}' varies over the grid, so the study needs [parameters.{name}], free or "
                f"fixed. If it is no parameter, add {contents.choice(columns)} to the file's name."
            )
    return columns


def read_nodes(ref: InputFile, names: Sequence[str]) -> Nodes:
    """Columns go by name, or without a header in the order of `names`."""
    contents = read_contents(ref)
    across = Columns.by_name(contents.turned())
    rows = across.having(Role.MEMBER, Role.VALUE, Role.UNKNOWN) or list(range(len(contents.values)))
    row_names = tuple(contents.row_names[row] for row in rows) if contents.row_names else ()
    contents = replace(contents, values=contents.values[rows], row_names=row_names)
    columns = _parameter_columns(contents, names)
    unused = [contents.label(index) for index in range(contents.values.shape[1]) if index not in columns]
    where = ", ".join(
        f"{name} in column {contents.number(i)}" for name, i in zip(names, columns, strict=True)
    )
    note(ref, f"{len(rows):,} points of the grid, with {where}", unused + across.left_out(rows))
    return Nodes(contents.values[:, columns], row_names)


def _from_table(contents: Table, nodes: Nodes, points: Points) -> Stack:
    count = len(nodes.values)
    # The number of nodes settles the orientation, so the points' number is checked later.
    for columns, dropped in readings(contents, Points(), "auto"):
        if len(columns.having(Role.MEMBER, Role.VALUE, Role.UNKNOWN)) > count:
            columns.mark_coordinates(points)
        members = columns.having(Role.MEMBER, Role.VALUE, Role.UNKNOWN)
        if len(members) != count:
            continue
        stack = gather(columns, dropped, points, "mean")
        names = [columns.name(index) for index in members]
        if len(set(names)) == count and set(names) == set(nodes.names) and tuple(names) != nodes.names:
            row = {name: index for index, name in enumerate(names)}
            order = [row[name] for name in nodes.names]
            labels, layout = [stack.members[index] for index in order], f"{stack.layout}, matched by name"
            return replace(stack, values=stack.values[order], members=labels, layout=layout)
        return stack
    raise InputError(
        f"{contents.source} has {contents.shape_text}, and model.parameters has {count:,} rows. Give one "
        "mean a row, in the same order."
    )


def read_means(ref: InputFile, nodes: Nodes, points: Points) -> Stack:
    """Return one mean for each of the nodes, at the data's points."""
    check_file_count(ref)
    source, count = f"{ref.key}: {ref}", len(nodes.values)
    if len(ref.files) > 1:
        paths, left_out = (list(ref.files), []) if len(ref.files) == count else member_files(ref, "mean")
        if len(paths) != count:
            raise InputError(f"{source} matches {len(paths):,} files, and the grid has {count:,} rows.")
        stack = read_files(ref, in_decimal_order(paths), left_out, Points())
    else:
        stack = _from_table(read_contents(ref), nodes, points)
    if not points.admits(size := stack.values.shape[1]):
        raise InputError(f"{source} has {size:,} points in each mean, and the data have {points.size:,}.")
    stack = stack.at(points, source, ref.order)
    check_filled(stack.values, source, stack.members)
    note(ref, stack.describe("means"), stack.left_out)
    warn_of_codes(ref, stack.axis, points)
    return stack
