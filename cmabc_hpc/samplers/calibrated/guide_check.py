"""What the simulations say of the guide: by how much an analysis that trusted it would misjudge each error bar."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from cmabc_hpc.core.arrays import Array, Record
from cmabc_hpc.samplers.calibrated.metric.shrinkage import LowRank
from cmabc_hpc.samplers.calibrated.search.levenberg_marquardt import Fit
from cmabc_hpc.stats.covariances import Covariance
from cmabc_hpc.stats.noise import SIMULATIONS, NoisePart, combined_freedom
from cmabc_hpc.stats.parameters import Parameters

#: A guide is in the data's units if the simulations' variances are within this factor of it at a typical point.
_SAME_UNITS = 5.0

#: Derived parameters are differentiated over this share of the prior's scale.
_STEP = 1e-6


def _is_in_data_units(guide: Covariance, variances: Array) -> bool:
    if not np.ptp(guide.variances) and guide.variances[0] == 1:
        return False  # This stands for no guide.
    ratio = np.median((variances / guide.variances)[variances > 0])
    return bool(1 / _SAME_UNITS < ratio < _SAME_UNITS)


def guide_check(fit: Fit, guide: Covariance, parts: Sequence[NoisePart], parameters: Parameters) -> Record:
    """Return "guide_ratio" and "guide_ratio_error" for each reported parameter, if the guide has the data's units.

    The ratio is the true error of a fit that takes the guide for the covariance, over the error which that fit
    claims. Such a fit learns nothing from the simulations, so they measure its error without bias.
    """
    own = [part for part in parts if part.name == SIMULATIONS]
    if not own or not _is_in_data_units(guide, np.sum([part.variances for part in own], axis=0)):
        return {}
    prior = parameters.prior
    known = guide.whiten(np.vstack([fit.slopes[:0], *(part.factor for part in parts if part.is_known)]))
    with_known = LowRank.of(known)
    slopes = with_known.whiten(guide.whiten(fit.slopes * prior.scale[:, None]))
    # A flat prior counts as a normal one of the same variance.
    flat = np.where(prior.precision.diagonal() == 0, 12 / prior.width**2, 0)
    precision = (prior.precision + np.diag(flat)) * np.outer(prior.scale, prior.scale)
    values = parameters.with_derived(np.vstack([fit.theta, fit.theta + _STEP * np.diag(prior.scale)]))
    gradients = np.nan_to_num(values[1:] - values[0]) / _STEP
    responses = np.linalg.solve(slopes @ slopes.T + precision, gradients)
    weights = with_known.whiten(responses.T @ slopes).T
    claimed = np.sum(gradients * responses, axis=0)
    measured = np.array([np.sum((guide.whiten(part.factor) @ weights) ** 2, axis=0) for part in own])
    true = claimed - np.sum(weights**2, axis=0) + measured.sum(axis=0)
    freedom = combined_freedom(measured, [part.freedom for part in own])
    ratio = np.sqrt(true / claimed)
    return {
        "guide_ratio": ratio,
        "guide_ratio_error": ratio * measured.sum(axis=0) / true / np.sqrt(2 * freedom),
    }
