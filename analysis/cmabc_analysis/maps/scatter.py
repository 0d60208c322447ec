"""Statistics of the scatter between maps, each with an error. None needs the sample covariance's inverse."""

from __future__ import annotations

import math

import numpy as np

from cmabc_analysis.results.runs import Array

CONSISTENT, NOT_CONSISTENT, TOO_FEW = "consistent", "not consistent", "too few maps to tell"

#: The chance on each side that a band with the right variance is rejected: three standard deviations.
_TAIL = 0.00135
#: With fewer maps the kurtosis, and so the error of a variance, is unknown.
FEWEST_MAPS = 20


def variance_error(samples: Array) -> Array:
    """Return the relative error of the sample variance of each column.

    It is sqrt(2 / (n - 1) + k / n), with k the excess kurtosis. Band powers are sums of squares, so k is
    positive, and an estimate below zero is taken as noise.
    """
    n = len(samples)
    if n < 4:
        return np.full(samples.shape[1], math.sqrt(2 / (n - 1)))
    squares = (samples - samples.mean(axis=0)) ** 2
    plain = (squares**2).mean(axis=0) / squares.mean(axis=0) ** 2 - 3
    excess = (n - 1) * ((n + 1) * plain + 6) / ((n - 2) * (n - 3))
    return np.sqrt(2 / (n - 1) + np.maximum(excess, 0) / n)


def verdict(ratio: float, relative_error: float, count: int) -> str:
    """Judge a sample variance over its prediction.

    The sample variance is taken as a scaled chi-square with the given error. A prediction is consistent only
    if the interval of the ratio holds 1 and also rules out a variance wrong by a factor of 2.
    """
    from scipy.special import chdtri

    if count < FEWEST_MAPS:
        return TOO_FEW
    freedom = 2 / relative_error**2
    lower, upper = ratio * freedom / chdtri(freedom, [_TAIL, 1 - _TAIL])
    if not lower <= 1 <= upper:
        return NOT_CONSISTENT
    return CONSISTENT if lower > 0.5 and upper < 2 else TOO_FEW


def mean_with_error(values: Array) -> tuple[float, float]:
    """Return the mean of one value a map, and its standard error."""
    return float(values.mean()), float(values.std(ddof=1) / math.sqrt(len(values)))


def variance_with_error(values: Array) -> tuple[float, float]:
    """Return the unbiased variance of one value a map, and its standard error."""
    variance = float(values.var(ddof=1))
    return variance, variance * float(variance_error(values[:, None])[0])


def weighted_covariance(samples: Array, weights: Array) -> tuple[float, float]:
    """Return the sum of `weights` times the sample covariance of the rows, and its error.

    The error is the scatter of each row's own share, so it holds however the entries are correlated.
    """
    residuals = samples - samples.mean(axis=0)
    shares = ((residuals @ weights) * residuals).sum(axis=1)
    return mean_with_error(shares * len(samples) / (len(samples) - 1))


def fitted_amplitudes(samples: Array, signal: Array, covariance: Array) -> tuple[Array, float]:
    """Return the multiple of `signal` that fits each row best under `covariance`, and its predicted error."""
    sd = np.sqrt(np.diag(covariance))
    weights = np.linalg.lstsq(covariance / np.outer(sd, sd), signal / sd, rcond=1e-12)[0] / sd
    information = weights @ signal
    return samples @ weights / information, 1 / math.sqrt(information)
