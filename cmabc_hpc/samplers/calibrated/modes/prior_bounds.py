"""Keeps a bound that cuts into the posterior from narrowing other parameters through chance correlations.

A few simulations make the errors of all parameters seem tightly correlated, so cutting off one would cut off the
others too. A parameter near its bound therefore keeps its own variance, but only the metric's correlations.
"""

from __future__ import annotations

import math

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.samplers.calibrated.modes.coordinates import Coordinates

#: A bound starts to matter at the first number of standard deviations, and does so fully from the second.
_FAR, _NEAR = 3.0, 1.25

#: With so many simulations for each parameter at its bound, their correlations are half believed.
_SIMULATIONS_A_BOUND = 20


def _estimate(place: Coordinates) -> Array:
    """The best fit of the linearised model, if no bound cut it."""
    return place.locate(np.zeros((1, len(place.origin))))[0][0]


def survival(roots: Array, place: Coordinates) -> Array:
    """Return roughly the share of each component that the bounds leave, from its (d, d) root in x.

    They cut most from the widest components, and so would trim the t tails of every other parameter.
    """
    if len(place.origin) == 1:
        return np.ones(len(roots))
    cut = np.setdiff1d(np.arange(len(place.origin)), place.free)
    deviations = np.linalg.norm(roots @ place.steps[:, cut], axis=1)
    estimate = _estimate(place).clip(place.prior.lower, place.prior.upper)
    scores = np.array([estimate - place.prior.lower, place.prior.upper - estimate])[:, None, cut] / deviations
    shares, is_near = np.ones_like(scores), scores < _FAR
    shares[is_near] = [math.erf(score / math.sqrt(2)) for score in scores[is_near]]
    return shares.mean(axis=0).prod(axis=1)


def loosened(sample: Array, nu: float, place: Coordinates) -> Array:
    """Return the (d, d) `sample` covariance in x, with the correlations of parameters near a bound toned down."""
    prior, steps = place.prior, place.steps
    estimate = _estimate(place)
    variances = np.maximum(np.sum(steps**2, axis=0), np.sum(sample @ steps * steps, axis=0))
    distances = np.minimum(estimate - prior.lower, prior.upper - estimate) / np.sqrt(variances)
    distances[place.free] = np.inf
    nearest = distances.argsort(kind="stable")[: np.count_nonzero(distances < _FAR)]
    if not len(nearest):
        return sample
    nearness = np.minimum(1, (_FAR - distances[nearest]) / (_FAR - _NEAR))
    kept = np.ones(len(sample))
    kept[: len(nearest)] -= nearness / (1 + nu / (_SIMULATIONS_A_BOUND * len(nearest)))
    factors = np.outer(kept, kept) + np.diag(1 - kept**2)
    axes = np.linalg.qr(steps[:, nearest], mode="complete")[0]
    return axes @ (axes.T @ sample @ axes * factors) @ axes.T
