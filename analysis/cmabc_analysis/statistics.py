"""Statistics of weighted samples. Weights sum to 1."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

#: The limits of the central 95% and 68% intervals, and the median.
LEVELS = (0.025, 0.16, 0.5, 0.84, 0.975)


def weighted_quantiles(samples: Array, weights: Array, levels: Sequence[float] = LEVELS) -> Array:
    """Return (levels, columns) quantiles, with each sample placed at the middle of its weight."""
    columns = []
    for values in samples.T:
        order = np.argsort(values)
        ordered = weights[order]
        columns.append(np.interp(levels, np.cumsum(ordered) - ordered / 2, values[order]))
    return np.column_stack(columns)


def weighted_moments(samples: Array, weights: Array) -> tuple[Array, Array]:
    """Return the mean and variance of each column."""
    mean = weights @ samples
    return mean, weights @ (samples - mean) ** 2


def effective_size(weights: Array) -> float:
    """Kish's effective sample size."""
    return float(1 / (weights @ weights))
