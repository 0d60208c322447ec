"""Known covariances, and the estimate of one from simulations."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cmabc_hpc.core.arrays import Array, Record


@dataclass(frozen=True, eq=False)
class Covariance:
    """A known covariance. `values` holds p variances or a p x p matrix; a diagonal one stays a vector."""

    values: Array

    @property
    def is_diagonal(self) -> bool:
        """Whether it is held as variances alone."""
        return self.values.ndim == 1

    @property
    def variances(self) -> Array:
        """The (p,) diagonal."""
        return self.values if self.is_diagonal else np.diag(self.values)

    def matrix(self) -> Array:
        """Return all p x p entries."""
        return np.diag(self.values) if self.is_diagonal else self.values

    def plus(self, factor: Array) -> Covariance:
        """Return the sum with F'F, for a (rows, p) `factor`."""
        return Covariance(self.matrix() + factor.T @ factor)

    def part(self, points: Array) -> Covariance:
        """Return the covariance of the points at these places, which must rise."""
        return Covariance(self.values[points] if self.is_diagonal else self.values[np.ix_(points, points)])

    def stored(self, name: str) -> Record:
        """Return the arrays that keep it in a result, under `name`."""
        return {name: self.values}

    @cached_property
    def _root(self) -> tuple[Array, bool]:
        """R with R'R = C, and whether it can be inverted."""
        scale = np.sqrt(self.variances)
        if self.is_diagonal:
            return scale, bool(np.all(scale > 0))
        safe = np.where(scale > 0, scale, 1.0)
        correlation = self.values / np.outer(safe, safe)
        try:
            root = np.linalg.cholesky(correlation).T
        except np.linalg.LinAlgError:
            eigenvalues, vectors = np.linalg.eigh(correlation)
            return (vectors * np.sqrt(eigenvalues.clip(0))).T * scale, False
        # Rounding can let the Cholesky factorisation of a singular matrix through.
        return root * scale, bool(np.diag(root).min() > 1e-6)

    @property
    def is_invertible(self) -> bool:
        """Whether it is positive definite beyond rounding, as `whiten` needs."""
        return self._root[1]

    @cached_property
    def _inverse_root(self) -> Array:
        root = self._root[0]
        return 1 / root if self.is_diagonal else np.linalg.inv(root)

    def draw(self, count: int, *, rng: np.random.Generator) -> Array:
        """Return `count` rows of zero-mean Gaussian noise."""
        return self.colour(rng.standard_normal((count, len(self.values))))

    def whiten(self, rows: Array) -> Array:
        """Map rows with this covariance to rows with the identity."""
        return rows * self._inverse_root if self.is_diagonal else rows @ self._inverse_root

    def colour(self, rows: Array) -> Array:
        """Map rows with the identity to rows with this covariance: the inverse of `whiten`."""
        return rows * self._root[0] if self.is_diagonal else rows @ self._root[0]


def reduce_factor(factor: Array) -> Array:
    """Return a factor of the same F'F with no more rows than columns: upper triangular if it had more."""
    if factor.shape[0] <= factor.shape[1]:
        return factor
    try:
        return np.linalg.cholesky(factor.T @ factor).T
    except np.linalg.LinAlgError:
        return np.linalg.qr(factor).R


@dataclass(frozen=True, eq=False)
class Estimate:
    """The sample covariance of n_s simulations, held as a factor: C_hat = factor' factor.

    The factor has min(n_s - 1, p) rows, so a draw costs O(p min(n_s, p)) and a singular estimate needs no
    special care.
    """

    factor: Array
    n_s: int

    @classmethod
    def from_simulations(cls, simulations: Array) -> Estimate:
        """Estimate it from (n_s, p) simulations, about their own mean."""
        n_s = len(simulations)
        centred = simulations - simulations.mean(axis=0)
        # A Householder reflection turns the n_s centred rows into n_s - 1 with the same sum of squares.
        contrasts = centred[1:] - centred[0] / (1 + np.sqrt(n_s))
        return cls(reduce_factor(contrasts / np.sqrt(n_s - 1)), n_s)

    @property
    def variances(self) -> Array:
        """The (p,) sample variances."""
        return np.einsum("ij,ij->j", self.factor, self.factor)

    @property
    def is_singular(self) -> bool:
        """Whether there are too few simulations for it to have an inverse."""
        return self.factor.shape[0] < self.factor.shape[1]

    def matrix(self) -> Array:
        """Return all p x p entries."""
        return self.factor.T @ self.factor


def cut_covariance(values: Array, kept: Array) -> Array:
    """Return the variances, or the rows and columns of the matrix, of the points `kept`."""
    return values[kept] if values.ndim == 1 else values[np.ix_(kept, kept)]
