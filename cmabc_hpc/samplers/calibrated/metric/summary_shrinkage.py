"""How far to trust the data against the prior, in the few directions in which the model moves the data.

A noise mode that mimics the parameters is far easier to learn among k such directions than among p points.
"""

from __future__ import annotations

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.samplers.calibrated.metric.folds import CLEAR_GAIN, fit_sums, fold_edges, fold_sums
from cmabc_hpc.samplers.calibrated.metric.shrinkage import best_shrinkage


def summary_covariances(errors: Array) -> Array | None:
    """Return each fit's (k, k) covariance of the held-out `errors`. None if the identity does as well."""
    count, size = errors.shape
    if count < 2 or not errors.any():
        return None
    edges, kappas = fold_edges(count), best_shrinkage(errors).kappas
    scatters = fit_sums(np.array([part.T @ part for part in np.split(errors, edges[1:-1])]))
    points = size * fit_sums(fold_sums(np.ones(count)))
    variances = np.trace(scatters, axis1=1, axis2=2) / points
    # Only louder noise is believed: a few simulations are often quiet by chance.
    is_louder = (variances > 1) & (points * (variances - 1 - np.log(variances.clip(1))) > CLEAR_GAIN)
    if not is_louder.any() and not kappas.any():
        return None
    shapes = np.eye(size) + kappas[:, None, None] * scatters
    scales = np.trace(np.linalg.solve(shapes, scatters), axis1=1, axis2=2) / points
    return shapes * np.where(is_louder | (kappas > 0), scales, 1)[:, None, None]


def parameter_errors(errors: Array, covariances: Array, slopes: Array, prior_precision: Array) -> Array:
    """Return the (nu, d) shift of the best fit by each simulation's `errors`, under the covariance without it."""
    weighted = np.linalg.solve(covariances[:-1], slopes.T[None])
    gains = np.linalg.solve(slopes @ weighted + prior_precision, weighted.mT)
    parts = np.split(errors, fold_edges(len(errors))[1:-1])
    return np.vstack([part @ gain.T for part, gain in zip(parts, gains, strict=True)])
