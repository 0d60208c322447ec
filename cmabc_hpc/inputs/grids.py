"""Reads the grid model's two files: the parameters of each simulation, and its mean."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.inputs.contents import Contents, listing, plain
from cmabc_hpc.inputs.simulations import check_column_order, counts_rows, read_files, starts_with_x
from cmabc_hpc.inputs.study.files import InputFile
from cmabc_hpc.inputs.tables import read_contents


def _named_columns(contents: Contents, names: Sequence[str]) -> list[int] | None:
    """The column of each of the study's parameters, if a header has them all."""
    for header in contents.headers:
        for spelling in (str, plain):
            spelled = [spelling(name) for name in header]
            if all(spelled.count(spelling(name)) == 1 for name in names):
                columns = [spelled.index(spelling(name)) for name in names]
                if len(set(columns)) == len(names):
                    return columns
    return None


def read_nodes(ref: InputFile, names: Sequence[str]) -> Array:
    """Return (n, len(names)) parameters. Columns go by name, or without a header in the order of `names`."""
    contents = read_contents(ref)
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
        return values
    for index, column in enumerate(values.T):
        if index not in columns and np.ptp(column) > 0 and not counts_rows(column):
            name = contents.headers[0][index]
            raise InputError(
                f"{source}: '{name}' varies over the grid, so the study needs [parameters.{name}], free or "
                f"fixed. If it is no parameter, add ':{','.join(names)}' to the file's name."
            )
    return values[:, columns]


def read_means(ref: InputFile, count: int) -> tuple[Array, Array | None]:
    """Return the (count, p) means and, if it was saved with them, x."""
    if len(ref.files) > 1:
        if len(ref.files) != count:
            raise InputError(
                f"{ref.key}: {ref.path} matches {len(ref.files):,} files, and the grid has {count:,} rows."
            )
        return read_files(ref, ())[:2]
    contents = read_contents(ref)
    check_column_order(contents)
    for rows in (contents.values, contents.values.T):
        if len(rows) == count + 1 and starts_with_x(rows, None):
            return rows[1:], rows[0].copy()
        if len(rows) == count:
            return (rows[:, 1:] if counts_rows(rows[:, 0]) and rows.shape[1] > 1 else rows), None
    raise InputError(
        f"{contents.source} has {contents.shape_text}, and model.parameters has {count:,} rows. Give one "
        "mean a row, in the same order."
    )
