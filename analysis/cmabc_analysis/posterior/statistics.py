"""Statistics of weighted samples. Weights sum to 1."""

from __future__ import annotations

import math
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


def is_constant(values: Array) -> bool:
    """Whether the values are all one but for rounding."""
    return bool(np.ptp(values) <= 1e-12 * abs(values[0]))


def binomial_range(count: int, share: float) -> tuple[int, int]:
    """Return the fewest and the most successes of `count` trials that leave at most 2.5% beyond each."""
    hits = np.arange(count + 1)
    log_factorials = np.array([math.lgamma(each + 1) for each in range(count + 1)])
    log_ways = log_factorials[-1] - log_factorials - log_factorials[::-1]
    total = np.exp(log_ways + hits * math.log(share) + hits[::-1] * math.log1p(-share)).cumsum()
    low, high = total.searchsorted([0.025, 0.975]).tolist()
    return low, high


def effective_size(weights: Array) -> float:
    """Kish's effective sample size."""
    return float(1 / (weights @ weights))


def finite_or_none(value: Any) -> float | None:
    """Return a number as JSON can hold it."""
    return float(value) if value is not None and math.isfinite(value) else None
