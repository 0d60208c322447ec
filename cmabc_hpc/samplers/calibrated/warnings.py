"""Whether a run's set-up gives reason to warn, or to withhold its numbers."""

from __future__ import annotations

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.samplers.calibrated.metric.metric import Metric
from cmabc_hpc.samplers.calibrated.metric.misfit import leftover, misfit
from cmabc_hpc.stats.noise import SIMULATIONS

#: The chance that sound data miss by more: below the first a run warns, and below the second it may be unusable.
_FALSE_ALARM, _FALSE_VERDICT = 1e-3, 1e-5

#: A misfit is gross only above this many times the simulations' variance, which no missing noise term explains.
_GROSS = 5.0

#: Data are too quiet between these shares of the simulations' variance. Below, they are a mock without noise.
_NOISELESS, _QUIET = 2e-3, 0.4

#: Within so many standard errors of 1, the variance ratio needs no test.
_UNREMARKABLE = 3.0

OUT_OF_REACH = (
    "the model cannot reach the data: its best fit misses by more than the simulations scatter. "
    "Check the model, the units and the prior's range before you trust the intervals. If a simulation covers a "
    "larger area than the observation, set covariance.scale (in infer, covariance_scale)."
)
GROSS_MISFIT = (
    "the best fit misses the data by several times the simulations' scatter. "
    "Check the model, the units, the prior's range and covariance.scale."
)
TOO_GOOD = (
    "the data scatter far less about the best fit than the simulations do about their mean, so the intervals may "
    "be too wide. If a simulation covers a smaller area than the observation, set covariance.scale (in infer, "
    "covariance_scale)."
)
NO_REGIONS = "two simulations give intervals of single parameters, but no joint regions or contours."
SEVERAL_MODES = (
    "separate points fit about equally well, so look at the whole posterior as well as its intervals."
)
MISSING_MODES = (
    "the search kept finding new points that fit, so some may be missing. Narrow the prior to one of them."
)
SLOW_CHAINS = (
    "the posterior's shape slowed the proposals down, so the intervals are noisier than their effective sample "
    "size says. Compare two seeds, or choose parameters that the data constrain more directly."
)


def judge_fit(residual: Array, metric: Metric) -> tuple[bool, bool]:
    """An F test of the best fit's residual against the simulations' scatter: whether it fails, and grossly."""
    ratio, freedom = misfit(residual, metric)
    if ratio < 1 + _UNREMARKABLE * np.sqrt(2 / freedom):
        return False, False
    from scipy.special import fdtrc

    chance = fdtrc(freedom, freedom * metric.folds.total, ratio)
    return bool(chance < _FALSE_ALARM), bool(chance < _FALSE_VERDICT and ratio > _GROSS)


def fits_too_well(residual: Array, slopes: Array, metric: Metric) -> bool:
    """The same test from the other side, which finds simulations that are noisier than the observation."""
    found = leftover(residual, slopes, metric, SIMULATIONS)
    if found is None or not _NOISELESS < found.ratio < _QUIET:
        return False
    from scipy.special import fdtr

    return bool(fdtr(found.points, found.points * metric.folds.total, found.ratio) < _FALSE_ALARM)
