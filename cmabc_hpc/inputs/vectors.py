"""Finds one data vector, y alone or x and y, in a table."""

from __future__ import annotations

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.inputs.contents import Contents, listing

# As `contents.plain` spells them.
X_NAMES = frozenset(
    {"x", "l", "ell", "\N{SCRIPT SMALL L}", "leff", "elleff", "multipole", "logell", "log10ell", "theta", "k"}
)
Y_NAMES = frozenset({"y", "cl", "cell", "clee", "value", "data", "observed", "counts"})
ERROR_NAMES = frozenset({"err", "error", "errors", "yerr", "dy", "clerr", "sigma", "sd", "std", "stddev"})


def looks_like_x(values: Array) -> bool:
    """Whether the values rise throughout, or in runs that repeat, as those of several spectra do."""
    steps = np.diff(values)
    repeats = 2 * len(np.unique(values)) <= len(values)
    return bool((steps > 0).all() or (repeats and (steps < 0).sum() <= (steps > 0).sum() and steps.any()))


def split_vector(contents: Contents, y_names: frozenset[str] = Y_NAMES) -> tuple[Array | None, Array]:
    """Return x, if the table has it, and y."""
    values, source = contents.values, contents.source
    rows, columns = values.shape
    if contents.chosen and columns == 2:
        return values[:, 0].copy(), values[:, 1].copy()
    named_x, named_y = contents.columns_named(X_NAMES), contents.columns_named(y_names)
    if columns == 1 and named_x and not contents.chosen:
        raise InputError(
            f"{source} has only the column '{contents.headers[0][0]}', which names x, so y is missing. If it "
            "is y, add ':1' to the file's name in the study."
        )
    if columns > 1 and len(named_x) == 1 and not contents.chosen:
        if columns == 2 and not contents.columns_named(ERROR_NAMES):
            named_y = [1 - named_x[0]]
        if len(named_y) == 1 and named_y != named_x:
            return values[:, named_x[0]].copy(), values[:, named_y[0]].copy()
    elif rows == 1 or columns == 1:
        return None, values.ravel()
    elif columns == 2 and looks_like_x(values[:, 0]) and not contents.columns_named(ERROR_NAMES):
        if named_y != [0]:
            return values[:, 0].copy(), values[:, 1].copy()
    elif rows == 2 and columns > 3 and looks_like_x(values[0]):
        return values[0], values[1]
    names = f" ({listing(contents.headers[0])})" if contents.headers else ""
    doubt = ", and they do not look like a rising x followed by y" if columns == 2 else ""
    raise InputError(
        f"{source} has {contents.shape_text}{names}{doubt}. Say which columns to read, by name or number, "
        "after the file's name in the study: ':1,2' for x and y, or ':2' for y alone."
    )


def same_x(one: Array, other: Array) -> bool:
    """Equal but for the rounding of a short format."""
    return one.shape == other.shape and bool(np.allclose(one, other, rtol=2e-3, atol=1e-6 * np.ptp(other)))


def check_same_x(x: Array, data_x: Array, source: str) -> None:
    if not same_x(x, data_x):
        point = np.abs(x - data_x).argmax()
        raise InputError(
            f"{source} has x = {x[point]:g} at point {point + 1}, where the data have {data_x[point]:g}. "
            "Both need the same binning."
        )
