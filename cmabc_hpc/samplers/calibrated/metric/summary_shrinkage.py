"""How far to trust the data against the prior, in the few directions in which the model moves the data.

A noise mode that mimics the parameters is far easier to learn among k such directions than among p points.
"""

from __future__ import annotations

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.samplers.calibrated.metric.folds import CLEAR_GAIN, Folds, fit_sums
from cmabc_hpc.samplers.calibrated.metric.metric import HeldOut
from cmabc_hpc.samplers.calibrated.metric.shrinkage import best_shrinkage

#: Nothing is learnt of a direction in which the estimated noise is under this share of all.
_LEAST_ESTIMATED = 0.05


def _learnt(errors: Array, folds: Folds) -> Array:
    """Each fit's covariance of `errors`, which the metric expects to be the identity."""
    size = errors.shape[1]
    if len(folds) < 2 or not errors.any():
        return np.eye(size)
    kappas = best_shrinkage(errors, folds).kappas
    scatters = fit_sums(np.array([errors[rows].T @ errors[rows] for rows in folds]))
    points = size * fit_sums(folds.sums(folds.counts))
    variances = np.trace(scatters, axis1=1, axis2=2) / points
    # Only louder noise is believed: a few simulations are often quiet by chance.
    is_louder = (variances > 1) & (points * (variances - 1 - np.log(variances.clip(1))) > CLEAR_GAIN)
    if not is_louder.any() and not kappas.any():
        return np.eye(size)
    shapes = np.eye(size) + kappas[:, None, None] * scatters
    scales = np.trace(np.linalg.solve(shapes, scatters), axis1=1, axis2=2) / points
    return shapes * np.where(is_louder | (kappas > 0), scales, 1)[:, None, None]


def summary_covariances(held_out: HeldOut, folds: Folds, known: Array, *, learns: bool) -> Array:
    """Return each fit's (k, k) covariance of the summaries: what its metric expects, corrected by the errors.

    `known` is the part of the identity that is known noise, and stays as it is.
    """
    sizes, axes = np.linalg.eigh(held_out.precisions)
    roots, covariances = axes / np.sqrt(sizes)[:, None] @ axes.mT, np.eye(len(known))
    if learns:
        whitenings = roots[:-1] @ held_out.precisions[:-1]
        errors = np.vstack(
            [held_out.errors[rows] @ each for rows, each in zip(folds, whitenings, strict=True)]
        )
        shares, axes = np.linalg.eigh(covariances - known)
        shares, axes = shares[shares > _LEAST_ESTIMATED], axes[:, shares > _LEAST_ESTIMATED]
        root = axes * np.sqrt(shares)
        covariances = (
            covariances + root @ (_learnt(errors @ (root / shares), folds) - np.eye(len(shares))) @ root.T
        )
    return roots @ covariances @ roots


def parameter_gains(covariances: Array, slopes: Array, prior_precision: Array) -> Array:
    """Return each fit's (k, d) map from an error of the summaries to the shift of the best fit."""
    weighted = np.linalg.solve(covariances, slopes.T[None])
    return np.linalg.solve(slopes @ weighted + prior_precision, weighted.mT).mT
