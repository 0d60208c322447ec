"""Shrinkage of the identity toward the sample covariance of whitened noise, by as much as predicts it best."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.samplers.calibrated.metric.folds import CLEAR_GAIN, fit_losses, fold_sums

#: The weights tried for the sample covariance, relative to the identity's, in units of nu / p.
_WEIGHTS = np.geomspace(0.5, 500, 13)


class Shrinkage(NamedTuple):
    """I + kappa sum_j a_j a_j', held as its modes, so that no p x p matrix is formed from fewer than p rows a_j.

    Attributes
    ----------
    kappas, gains
        Each fit's choice, and its gain in 2 ln(likelihood) over the identity.
    inflation
        The factor on the squared length of a row that is whitened without it.
    """

    kappas: Array
    gains: Array
    inflation: float = 1.0
    modes: Array = np.empty((0, 0))
    factors: Array = np.empty(0)

    def whiten(self, rows: Array) -> Array:
        """Whiten (n, p) `rows` by the fit to all simulations."""
        return rows + (rows @ self.modes * self.factors) @ self.modes.T if self.kappas[-1] else rows


def best_shrinkage(noise: Array, usual: float = 0.0) -> Shrinkage:
    """Choose kappa for (nu, p) `noise`. The `usual` weight stands unless another is clearly better."""
    count, size = noise.shape
    squares, vectors = np.linalg.eigh(noise @ noise.T if count <= size else noise.T @ noise)
    squares = squares.clip(0)
    parts = vectors**2 * squares if count <= size else (noise @ vectors) ** 2
    kappas = np.concatenate([[usual, 0], _WEIGHTS]) * count / squares.sum()
    growths = 1 + np.outer(squares, kappas)
    own = parts @ (1 / growths)
    # Taking a row out is a rank-one change, which rescales its length and the determinant by this.
    left = 1 - kappas * own
    lengths, log_determinants = own / left, np.log(left) + np.log(growths).sum(axis=0)
    points = fold_sums(np.full((count, 1), size))
    losses = fit_losses(points, fold_sums(lengths), fold_sums(log_determinants))
    gains = fit_losses(points, fold_sums(parts.sum(axis=1, keepdims=True)), 0 * points) - losses
    # The least weight that is not clearly beaten: the likelihood favours more than the narrowest fit needs.
    best = (gains >= gains.max(axis=1, keepdims=True) - CLEAR_GAIN).argmax(axis=1)
    kappa, roots = kappas[best[-1]], np.sqrt(growths[:, best[-1]])
    modes, factors = (
        (noise.T @ vectors, -kappa / (roots * (1 + roots))) if count <= size else (vectors, 1 / roots - 1)
    )
    inflation = float(lengths[:, best[-1]].sum() / squares.sum())
    return Shrinkage(kappas[best], gains[np.arange(len(best)), best], inflation, modes, factors)
