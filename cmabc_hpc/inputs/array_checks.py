"""Checks on arrays, from files or from a notebook. Each returns clean floats or raises InputError.

`name` begins the message. Places count from 1.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.core.errors import InputError

#: Of a correlation coefficient. It admits a matrix that was printed with five digits.
_ROUNDING = 1e-4


def _unmasked(values: Any) -> Any:
    """NaN in place of whatever NumPy or astropy has masked, in one array or in a list of rows."""
    if isinstance(values, list | tuple):
        return [item if type(item) is float else _unmasked(item) for item in values]
    mask = getattr(values, "mask", None)
    # A data frame's `mask` is a method.
    if isinstance(mask, np.ndarray | np.bool_) and mask.dtype == bool and mask.any():
        return np.where(mask, np.nan, np.asarray(getattr(values, "unmasked", values)))
    return values


def as_floats(values: ArrayLike, name: str) -> Array:
    """Return a contiguous array of floats, with NaN for whatever was masked."""
    try:
        array = np.asarray(_unmasked(values))
        if array.dtype.kind == "O":
            array = array.astype(float)
    except (TypeError, ValueError):
        raise InputError(f"{name} is not an array of numbers with rows of equal length.") from None
    if array.dtype.kind not in "fiu":
        held = {"c": "complex numbers", "b": "true and false", "S": "text", "U": "text"}
        raise InputError(
            f"{name} holds {held.get(array.dtype.kind, array.dtype)}, and real numbers are needed."
        )
    if array.size == 0:
        raise InputError(f"{name} holds no numbers.")
    return np.asarray(array, float, order="C")


def check_finite(values: Array, name: str) -> None:
    """Refuse NaN and infinity, and name the place of the first."""
    if not (finite := np.isfinite(values)).all():
        index = np.unravel_index(finite.argmin(), values.shape)
        place = f"row {index[0] + 1}, column {index[1] + 1}" if values.ndim == 2 else f"point {index[0] + 1}"
        others = finite.size - np.count_nonzero(finite) - 1
        more = f", nor are {others:,} more" if others else ""
        raise InputError(
            f"{name}, {place}: {values[index]} is not a finite number{more}. Repair or remove it."
        )


def check_vector(values: ArrayLike, name: str) -> Array:
    """Return one data vector, (p,)."""
    array = as_floats(values, name)
    if array.size != max(array.shape, default=1):
        raise InputError(f"{name} has shape {array.shape}, and one data vector is needed.")
    check_finite(array.ravel(), name)
    return array.ravel()


def count_step(rows: Array) -> float:
    """The unit of counts, even scaled or less their mean; zero for numbers that are no counts."""
    rows = rows[:20, :200]
    if np.array_equal(rows, rows.round()) and np.abs(rows).max() < 2**53:
        return 1.0
    gaps = np.abs(rows[1:] - rows[0])
    gaps = gaps[gaps > 0]
    if len(gaps) < 6 or gaps.max() > 1e3 * gaps.min():
        return 0.0
    steps = ([1.0] if gaps.min() > 0.5 else []) + [gaps.min() / parts for parts in (1, 2, 3, 4)]
    return next(
        (float(step) for step in steps if np.abs(gaps / step - (gaps / step).round()).max() < 0.01), 0.0
    )


def may_coincide(rows: Array) -> bool:
    """Whether these are such short vectors of small counts that two may be the same by chance."""
    if not (step := count_step(rows)):
        return False
    return bool(np.log1p(rows.std(axis=0) / step * np.sqrt(4 * np.pi)).sum() < np.log(1e6 * len(rows) ** 2))


def _constant_points(rows: Array) -> Array:
    """The points that have one value in all rows, but for counts that may tie, to judge by their neighbours."""
    is_constant = (rows == rows[0]).all(axis=0)
    constant, varying = np.flatnonzero(is_constant), np.flatnonzero(~is_constant)
    if not len(constant) or not len(varying) or not (step := count_step(rows)):
        return constant
    sides = varying[np.clip(np.searchsorted(varying, constant) + np.array([[-1], [0]]), 0, len(varying) - 1)]
    tie = np.minimum(step / rows.std(axis=0)[sides].min(axis=0), 0.6)
    return constant[(len(rows) - 1) * np.log(tie) < np.log(1e-7)]


def check_simulations(
    values: ArrayLike,
    name: str,
    labels: Sequence[str] | None = None,
    *,
    may_be_constant: Array | bool = False,
) -> Array:
    """Return (n, p) simulations that differ, and vary at every point. `labels` name them in messages."""
    array = as_floats(values, name)
    if array.ndim != 2 or len(array) < 2:
        raise InputError(
            f"{name} has shape {array.shape}. A covariance needs two or more simulations, one a row."
        )
    check_finite(array, name)
    first_seen: dict[int, int] = {}
    for row in range(0 if may_coincide(array) else len(array)):
        earlier = first_seen.setdefault(hash(array[row].tobytes()), row)
        if earlier != row and np.array_equal(array[earlier], array[row]):
            pair = f"in {labels[earlier]} and {labels[row]}" if labels else f"{earlier + 1} and {row + 1}"
            raise InputError(
                f"{name}: simulations {pair} are identical, which makes the scatter look too small. Remove "
                "one, and check that each simulation had its own seed."
            )
    constant = _constant_points(array)
    if len(constant := constant[~np.broadcast_to(may_be_constant, array.shape[1])[constant]]):
        more = f", as do {len(constant) - 1:,} more" if len(constant) > 1 else ""
        raise InputError(
            f"{name}: column {constant[0] + 1} is constant: that point has the value "
            f"{array[0, constant[0]]:g} in every simulation{more}, so its variance is zero. Leave it out of "
            "the data vector."
        )
    return array


def _check_matrix(matrix: Array, name: str) -> None:
    scale = np.sqrt(np.diag(matrix))
    correlation = matrix / scale / scale[:, None]
    gap = np.abs(correlation - correlation.T)
    if gap.max() > _ROUNDING:
        row, column = np.unravel_index(gap.argmax(), gap.shape)
        raise InputError(
            f"{name} is not symmetric: row {row + 1}, column {column + 1} is {matrix[row, column]:.6g}, but "
            f"row {column + 1}, column {row + 1} is {matrix[column, row]:.6g}. Give the whole covariance "
            "matrix."
        )
    # A singular matrix is allowed, and rounding leaves its zero eigenvalues slightly negative.
    slack = 0.1 * _ROUNDING * np.sqrt(len(matrix))
    try:
        np.linalg.cholesky(correlation + slack * np.eye(len(matrix)))
    except np.linalg.LinAlgError:
        lowest = np.linalg.eigvalsh(correlation)[0]
        raise InputError(
            f"{name} is not positive semi-definite: its correlation matrix has the eigenvalue {lowest:.3g}. "
            "Check that it is a covariance, saved with enough digits."
        ) from None


def check_covariance(
    values: ArrayLike, name: str, size: int | None = None, *, may_vanish: bool = False
) -> Array:
    """Return p positive variances or a symmetric p x p matrix. A diagonal matrix becomes its variances."""
    array = as_floats(values, name)
    size = size or max(array.shape, default=1)
    if array.shape not in ((size,), (size, size)):
        raise InputError(
            f"{name} has shape {array.shape}, but the data vector has {size:,} points. Give {size:,} "
            f"variances or a {size:,} x {size:,} matrix."
        )
    check_finite(array, name)
    variances = array if array.ndim == 1 else np.diag(array).copy()
    # A term of a covariance may leave points alone, and then has nothing in their rows.
    is_absent = may_vanish & ~array.reshape(size, -1).any(axis=1) & ~array.T.reshape(size, -1).any(axis=1)
    if (is_wrong := (variances <= 0) & ~is_absent).any():
        point = int(is_wrong.argmax())
        raise InputError(
            f"{name}: the variance of point {point + 1} is {variances[point]:g}; it must be positive."
        )
    if np.count_nonzero(array) == np.count_nonzero(variances):
        return variances
    _check_matrix(array[np.ix_(~is_absent, ~is_absent)] if is_absent.any() else array, name)
    return (array + array.T) / 2
