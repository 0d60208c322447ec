"""Reads simulated data vectors from one table, or from one file each."""

from __future__ import annotations

import itertools
import re
from typing import NamedTuple

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.inputs import limits
from cmabc_hpc.inputs.contents import Contents
from cmabc_hpc.inputs.study.files import InputFile
from cmabc_hpc.inputs.tables import read_contents
from cmabc_hpc.inputs.vectors import X_NAMES, looks_like_x, same_x, split_vector

_SAY_WHICH = 'Set covariance.simulations_in to "rows" or "columns" to say how one simulation runs.'


class Simulations(NamedTuple):
    """(n, p) values, the x that was saved with them, and each one's file if they had one each."""

    values: Array
    x: Array | None = None
    labels: list[str] | None = None


def counts_rows(column: Array) -> bool:
    return len(column) > 2 and column[0] in (0, 1) and bool((np.diff(column) == 1).all())


def starts_with_x(rows: Array, x: Array | None) -> bool:
    """Whether the first row is the known x, or rises and lies far outside the scatter of the others."""
    if x is not None and same_x(rows[0], x) and not same_x(rows[-1], x):
        return True
    if len(rows) < 4 or rows.shape[1] < 3 or not looks_like_x(rows[0]):
        return False
    rest = rows[1:100]
    distance = np.abs(rows[0] - rest.mean(axis=0))
    return bool(np.mean(distance > 100 * rest.std(axis=0, ddof=1)) > 0.5)


def check_column_order(contents: Contents) -> None:
    """Points go by position, so refuse names such as b1, b10, b2 that tell of another order."""
    for header in () if contents.chosen else contents.headers:
        parts = [match for name in header if (match := re.fullmatch(r"(\D+)(\d{1,9})", name))]
        if len(parts) >= len(header) - 3 and len({part[1] for part in parts}) == 1:
            for one, other in itertools.pairwise(parts):
                if int(one[2]) > int(other[2]):
                    raise InputError(
                        f"{contents.source}: column '{one[0]}' comes before '{other[0]}'. Put the columns in "
                        f"order or, if they are in it, add ':1-{len(header)}' to the "
                        "file's name."
                    )


def _fit(rows: Array, sizes: tuple[int, ...]) -> Array | None:
    """Return the rows if they have a right length, less a first column that only numbers them."""
    if rows.shape[1] in sizes:
        return rows
    if counts_rows(rows[:, 0]) and (rows.shape[1] - 1 in sizes or (not sizes and len(rows) > 5)):
        return rows[:, 1:]
    return None if sizes else rows


def _from_table(contents: Contents, direction: str, sizes: tuple[int, ...], x: Array | None) -> Simulations:
    table = contents.values
    x_named = contents.columns_named(X_NAMES)
    if len(x_named) == 1 and direction != "rows":
        return Simulations(np.delete(table, x_named[0], axis=1).T, table[:, x_named[0]].copy())
    if direction != "columns":
        check_column_order(contents)
    if direction == "auto" and not sizes:
        # Without an observation only a first column of x, or a square shape, speaks against rows.
        if table.shape[0] == table.shape[1]:
            raise InputError(f"{contents.source} is square, with {contents.shape_text}. {_SAY_WHICH}")
        first = table[:, 0]
        has_x = (
            np.ptp(first) > abs(first.mean()) / 2 and not counts_rows(first) and starts_with_x(table.T, None)
        )
        direction = "columns" if has_x else "rows"
    ways = {"rows": table, "columns": table.T}
    fitting = [_fit(rows, sizes) for way, rows in ways.items() if direction in (way, "auto")]
    readings = [rows for rows in fitting if rows is not None]
    if len(readings) > 1:
        raise InputError(
            f"{contents.source} has {contents.shape_text}, which fits the observation either way. "
            f"{_SAY_WHICH}"
        )
    if not readings:
        setting = "" if direction == "auto" else f' with covariance.simulations_in = "{direction}"'
        raise InputError(
            f"{contents.source} has {contents.shape_text}, which{setting} does not fit the observation's "
            f"{sizes[0]:,} points. To leave columns out, add those to keep, such as ':2-{sizes[0] + 1}', to "
            "the file's name in the study."
        )
    (rows,) = readings
    if counts_rows(rows[0]) and (rows.shape[1] > 5 or (rows != rows.round()).any()):
        # A header that only numbers the points.
        return Simulations(rows[1:])
    return Simulations(rows[1:], rows[0].copy()) if starts_with_x(rows, x) else Simulations(rows)


def read_files(ref: InputFile, sizes: tuple[int, ...]) -> Simulations:
    if len(ref.files) > limits.MAX_FILES:
        raise InputError(
            f"{ref.key}: {ref.path} matches {len(ref.files):,} files, and the limit is {limits.MAX_FILES:,}. "
            "Gather them in one .npy file, one simulation a row."
        )
    x, y = split_vector(read_contents(ref, ref.files[0]))
    if sizes and len(y) not in sizes:
        raise InputError(
            f"{ref.key}: {ref.files[0]} has {len(y):,} points, and the observation {sizes[0]:,}."
        )
    limits.check_shape((len(ref.files), len(y)), f"{ref.key}: {ref.path}")
    values = np.empty((len(ref.files), len(y)))
    values[0] = y
    for row, path in zip(values[1:], ref.files[1:], strict=True):
        other_x, y = split_vector(read_contents(ref, path))
        if len(y) != len(row):
            raise InputError(f"{ref.key}: {path} has {len(y):,} points, and {ref.files[0]} has {len(row):,}.")
        if (x is None) != (other_x is None) or not (x is None or other_x is None or same_x(other_x, x)):
            raise InputError(f"{ref.key}: {path} and {ref.files[0]} differ in x. All need the same binning.")
        row[:] = y
    return Simulations(values, x, [str(path) for path in ref.files])


def read_simulations(ref: InputFile, direction: str, sizes: tuple[int, ...], x: Array | None) -> Simulations:
    """`sizes` are the lengths that a simulation may have, if known, and `x` is the observation's as saved."""
    if len(ref.files) > 1:
        return read_files(ref, sizes)
    contents = read_contents(ref)
    if ref.is_glob and min(contents.values.shape) <= 2:
        raise InputError(
            f"{ref.key}: {ref.path} matches only {ref.files[0]}. Two simulations are the fewest."
        )
    return _from_table(contents, direction, sizes, x)
