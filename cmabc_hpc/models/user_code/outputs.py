"""What a user's code returns, as floats in which NaN alone marks a point with no value."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from cmabc_hpc.core.arrays import Array

#: The least number that passes for a marker, as in -99.
_SMALLEST_MARKER = 98.0

#: A round number must be this many times the largest datum to be a marker, and any other this many.
_ROUND_FACTOR, _ANY_FACTOR = 100.0, 1e12

#: Where the data give no scale, only what no unit of measurement makes plausible counts.
_UNSCALED_ROUND, _UNSCALED_ANY = 1e19, 1e100

#: A marker may have been rounded to single precision.
_ROUNDING = 1e-7


def _unmasked(output: Any) -> Any:
    if isinstance(output, list | tuple):
        return [item if isinstance(item, float) else _unmasked(item) for item in output]
    # NumPy's masked arrays, and Astropy's.
    if hasattr(output, "filled") and hasattr(output, "mask") and not np.iscomplexobj(output):
        return np.where(output.mask, np.nan, np.asarray(getattr(output, "unmasked", output), float))
    return output


def as_numbers(output: Any) -> Array | None:
    """Return a new array of floats, with NaN for masked values; or None if `output` is not real numbers."""
    if type(output) is np.ndarray and output.dtype.kind == "f":
        return output.astype(float)
    try:
        output = _unmasked(output)
        return None if output is None or np.iscomplexobj(output) else np.array(output, dtype=float)
    except (TypeError, ValueError):
        return None


@dataclass(frozen=True)
class Markers:
    """Tells the huge numbers with which codes mark a failure, such as -1e30 or -9999, from real values.

    Taken as values, they wreck derivatives and scales. Whatever is taken for a marker is so far from the data
    that it would have had no weight anyway.

    Attributes
    ----------
    round_above, any_above
        The sizes above which a power of ten or a row of nines, and any number at all, is a marker.
    """

    round_above: float = _UNSCALED_ROUND
    any_above: float = _UNSCALED_ANY

    @classmethod
    def beside(cls, data: Array) -> Markers:
        """Return the markers of a model whose real values are like `data`."""
        if not 0 < (scale := float(np.abs(data).max(initial=0))) < math.inf:
            return cls()
        return cls(max(_ROUND_FACTOR * scale, _SMALLEST_MARKER), _ANY_FACTOR * max(scale, 1))

    def void(self, rows: Array) -> Array:
        """Set each row that holds a marker to NaN, in place."""
        limit = self.round_above
        # The first test is the quickest, and passes for all but large blocks.
        if np.vdot(rows, rows) <= limit * limit < math.inf or (rows.max() <= limit and rows.min() >= -limit):
            return rows
        with np.errstate(all="ignore"):
            is_marker = np.abs(rows) > limit
            sizes = np.abs(rows[is_marker])
            power = 10 ** np.round(np.log10(sizes))
            is_round = (np.abs(sizes / power - 1) < _ROUNDING) | (sizes + 1 == power)
        is_marker[is_marker] = is_round | ((sizes > self.any_above) & (sizes < np.inf))
        rows[is_marker.any(axis=-1)] = np.nan
        return rows
