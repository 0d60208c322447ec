"""Shrinkage of the identity toward the sample covariance of whitened noise, by as much as predicts it best."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.samplers.calibrated.metric.folds import CLEAR_GAIN, Folds, fit_losses

#: The weights tried for the sample covariance, relative to the identity's, in units of nu / p.
_WEIGHTS = np.geomspace(0.5, 500, 13)


def _spectrum(rows: Array) -> tuple[Array, Array]:
    """The eigenvalues and eigenvectors of the smaller of A A' and A'A."""
    squares, vectors = np.linalg.eigh(rows @ rows.T if len(rows) <= rows.shape[1] else rows.T @ rows)
    return squares.clip(0), vectors


class LowRank(NamedTuple):
    """I + kappa A'A, held as its modes, so that no p x p matrix is formed from fewer than p rows of A."""

    modes: Array = np.empty((0, 0))
    factors: Array = np.empty(0)
    log_determinant: float = 0.0

    @classmethod
    def of(cls, rows: Array, kappa: float = 1.0, spectrum: tuple[Array, Array] | None = None) -> LowRank:
        """Return it for the (m, p) `rows` of A."""
        if not kappa or not rows.size:
            return cls()
        squares, vectors = spectrum or _spectrum(rows)
        roots = np.sqrt(1 + kappa * squares)
        log_determinant = 2 * float(np.log(roots).sum())
        if len(rows) <= rows.shape[1]:
            return cls(rows.T @ vectors, -kappa / (roots * (1 + roots)), log_determinant)
        return cls(vectors, 1 / roots - 1, log_determinant)

    def whiten(self, rows: Array) -> Array:
        """Multiply (n, p) `rows` by the symmetric inverse root."""
        return rows + (rows @ self.modes * self.factors) @ self.modes.T if len(self.factors) else rows


class Shrinkage(NamedTuple):
    """The weight kappa of the sample covariance in I + kappa sum_j a_j a_j'.

    Attributes
    ----------
    kappas, gains
        Each fit's choice, and its gain in 2 ln(likelihood) over the identity.
    inflation
        The factor on the squared length of a row that is whitened without it.
    whole
        The fit to all the rows.
    """

    kappas: Array
    gains: Array
    inflation: float = 1.0
    whole: LowRank = LowRank()


def best_shrinkage(noise: Array, folds: Folds) -> Shrinkage:
    """Choose kappa for the (m, p) rows of `noise`. It is zero unless another is clearly better."""
    count, size = noise.shape
    squares, vectors = spectrum = _spectrum(noise)
    parts = vectors**2 * squares if count <= size else (noise @ vectors) ** 2
    kappas = np.append(0, _WEIGHTS) * folds.total / squares.sum()
    growths = 1 + np.outer(squares, kappas)
    own = parts @ (1 / growths)
    # Taking a row out is a rank-one change, which rescales its length and the determinant by this.
    left = 1 - kappas * own
    lengths, log_determinants = own / left, np.log(left) + np.log(growths).sum(axis=0)
    counts = folds.counts[:, None]
    losses = fit_losses(folds.sums(counts * size), folds.sums(lengths), folds.sums(counts * log_determinants))
    gains = losses[:, :1] - losses
    # The least weight that is not clearly beaten: the likelihood favours more than the narrowest fit needs.
    best = (gains >= gains.max(axis=1, keepdims=True) - CLEAR_GAIN).argmax(axis=1)
    inflation = float(lengths[:, best[-1]].sum() / squares.sum())
    whole = LowRank.of(noise, kappas[best[-1]], spectrum)
    return Shrinkage(kappas[best], gains[np.arange(len(best)), best], inflation, whole)
