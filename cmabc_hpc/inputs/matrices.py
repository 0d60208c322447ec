"""Finds variances or a covariance matrix in a table."""

from __future__ import annotations

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.inputs.contents import Contents
from cmabc_hpc.inputs.vectors import ERROR_NAMES, X_NAMES, split_vector

_VARIANCE_NAMES = frozenset({"var", "variance", "variances", "sigma2"})


def _from_entries(contents: Contents, size: int) -> Array:
    """Build a matrix from rows of (i, j, value) that give all of it or one triangle."""
    labels, index = np.unique(contents.values[:, :2], return_inverse=True)
    rows, columns = index.reshape(-1, 2).T
    matrix = np.full((size, size), np.nan)
    if len(labels) == size and len(np.unique(rows * size + columns)) == len(rows):
        # The mirror goes in first, so that a stated entry wins and an asymmetry stays to be found.
        matrix[columns, rows] = contents.values[:, 2]
        matrix[rows, columns] = contents.values[:, 2]
    if np.isnan(matrix).any():
        raise InputError(
            f"{contents.source} is read as rows of i, j and a value, but its first two columns do not name "
            f"each pair of {size:,} points once. If the value comes first, add ':2,3,1' to the file's name."
        )
    return matrix


def _variances(contents: Contents) -> Array:
    if len(named := contents.columns_named(_VARIANCE_NAMES)) == 1 and not contents.chosen:
        return contents.values[:, named[0]].copy()
    if errors := contents.columns_named(ERROR_NAMES):
        raise InputError(
            f"{contents.source}: the name of column {errors[0] + 1} says that it holds standard deviations. "
            "Give their squares, under the name 'variance'."
        )
    return split_vector(contents, _VARIANCE_NAMES)[1]


def find_covariance(contents: Contents, sizes: tuple[int, ...]) -> Array:
    """Return the variances or matrix, unchecked, of a data vector with one of the lengths `sizes`."""
    values = contents.values
    rows, columns = values.shape
    for size in sizes:
        is_list = contents.columns_named(X_NAMES | _VARIANCE_NAMES | ERROR_NAMES)
        if rows == columns == size and not (is_list and size <= 3):
            return values
        if (rows == size and (columns <= 2 or is_list)) or (columns == size and rows <= 2):
            return _variances(contents)
        if columns == 3 and rows in (size * size, size * (size + 1) // 2):
            return _from_entries(contents, size)
        if values.size == size * size and 1 in values.shape:
            return values.reshape(size, size)
    size = sizes[0]
    raise InputError(
        f"{contents.source} has {contents.shape_text}, but the data vector has {size:,} points. Give "
        f"{size:,} variances, a {size:,} x {size:,} matrix, or rows of i, j and a value. Columns are chosen "
        "after the file's name, as in ':1,2,9'."
    )
