"""A covariance of many points, held as independent blocks plus a few modes that span them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cmabc_hpc.core.arrays import Array, Record
from cmabc_hpc.stats.covariances import Covariance

#: A mode is dropped if its variance is below this share of what the blocks have along it.
_NEGLIGIBLE = 1e-6


@dataclass(frozen=True, eq=False)
class BlockCovariance(Covariance):
    """C = B + F'F, where B is zero between points of different blocks.

    With R'R = B and U = F R^-1, the root of C is (1 + U'U)^(1/2) R, so that no step needs a p x p matrix.

    Attributes
    ----------
    values
        The (blocks, m, m) matrices of B. A smaller block is filled up with the identity.
    points
        (blocks, m) places in the data vector, and -1 where a block is filled up.
    modes
        F, of shape (modes, p).
    """

    points: Array
    modes: Array

    @classmethod
    def of(cls, blocks: Sequence[tuple[Array, Array]]) -> BlockCovariance:
        """Join blocks, each given as its points and their matrix. Every point must be in one."""
        width, size = max(len(own) for own, _ in blocks), sum(len(own) for own, _ in blocks)
        values, points = np.tile(np.eye(width), (len(blocks), 1, 1)), np.full((len(blocks), width), -1)
        for index, (own, matrix) in enumerate(blocks):
            points[index, : len(own)], values[index, : len(own), : len(own)] = own, matrix
        return cls(values, points, np.zeros((0, size)))

    def plus(self, factor: Array, variances: Array | None = None) -> BlockCovariance:
        """Return the sum with F'F and a diagonal, keeping no more modes of the (rows, p) `factor` than matter."""
        values, steps = self.values.copy(), np.arange(self.points.shape[1])
        if variances is not None:
            values[:, steps, steps] += np.where(self.points >= 0, variances[self.points], 0)
        modes = np.vstack([self.modes, factor])
        if (bare := BlockCovariance(values, self.points, modes[:0])).is_invertible:
            white = bare.whiten(modes)
            strengths, mixtures = np.linalg.eigh(white @ white.T)
            modes = mixtures[:, strengths > _NEGLIGIBLE].T @ modes
        return BlockCovariance(values, self.points, modes)

    def part(self, points: Array) -> BlockCovariance:
        """Return the covariance of the points at these places, which must rise."""
        blocks = [
            (points.searchsorted(own[kept]), block[np.ix_(kept, kept)])
            for own, block, kept in zip(self.points, self.values, np.isin(self.points, points), strict=True)
            if kept.any()
        ]
        return replace(self.of(blocks), modes=self.modes[:, points])

    @cached_property
    def _places(self) -> Array:
        """Where each point stands among the blocks' slots."""
        return np.argsort(self.points, axis=None, kind="stable")[-self.modes.shape[1] :]

    @property
    def variances(self) -> Array:
        """The (p,) diagonal."""
        return np.einsum("kii->ki", self.values).ravel()[self._places] + (self.modes**2).sum(axis=0)

    def matrix(self) -> Array:
        """Return all p x p entries, which a long vector has no room for."""
        matrix = self.modes.T @ self.modes
        for points, block in zip(self.points, self.values, strict=True):
            own = points[points >= 0]
            matrix[np.ix_(own, own)] += block[: len(own), : len(own)]
        return matrix

    def stored(self, name: str) -> Record:
        """Return the variances under `name`, for readers that draw error bars, and the parts beside them."""
        parts = {"blocks": self.values, "points": self.points, "modes": self.modes}
        return {name: self.variances} | {f"{name}.{part}": array for part, array in parts.items()}

    @cached_property
    def _root(self) -> tuple[Array, bool]:
        """The blocks' R, and whether all can be inverted."""
        roots = np.empty_like(self.values)
        is_invertible = True
        for root, block in zip(roots, self.values, strict=True):
            root[:], has_inverse = Covariance(block)._root
            is_invertible &= has_inverse
        return roots, is_invertible

    def _by_blocks(self, rows: Array, matrices: Array) -> Array:
        flat = rows.reshape(-1, rows.shape[-1])
        # A filled-up slot takes the last point's value, and the identity keeps that from all others.
        products = flat[:, self.points].transpose(1, 0, 2) @ matrices
        block, slot = np.divmod(self._places, self.points.shape[1])
        return products.transpose(1, 0, 2)[:, block, slot].reshape(rows.shape)

    @cached_property
    def _directions(self) -> tuple[Array, Array]:
        """The orthonormal rows along which the modes raise the whitened variance, and the factors by which."""
        _, lengths, directions = np.linalg.svd(
            self._by_blocks(self.modes, self._inverse_root), full_matrices=False
        )
        return directions, 1 + lengths**2

    def _stretched(self, rows: Array, power: float) -> Array:
        if not len(self.modes):
            return rows
        directions, gains = self._directions
        return rows + (rows @ directions.T * (gains**power - 1)) @ directions

    def draw(self, count: int, *, rng: np.random.Generator) -> Array:
        """Return `count` rows of zero-mean Gaussian noise. The blocks may be singular."""
        rank, size = self.modes.shape
        within = self._by_blocks(rng.standard_normal((count, size)), self._root[0])
        return within + rng.standard_normal((count, rank)) @ self.modes

    def colour(self, rows: Array) -> Array:
        """Map rows with the identity to rows with this covariance: the inverse of `whiten`."""
        return self._by_blocks(self._stretched(rows, 0.5), self._root[0])

    def whiten(self, rows: Array) -> Array:
        """Map rows with this covariance to rows with the identity."""
        return self._stretched(self._by_blocks(rows, self._inverse_root), -0.5)
