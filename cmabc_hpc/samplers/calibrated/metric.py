"""The weighting of the data: the guide covariance, shrunk toward the simulations as they grow in number."""

from __future__ import annotations

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.stats.covariances import Covariance

#: With fewer simulations, shrinking gains almost no width, and the guide alone is exact.
FEWEST_TO_SHRINK = 8


class Metric:
    """Whitens by T = G + kappa sum_j a_j a_j', where a_j are the centred simulations.

    G is the guide, scaled to the simulations' mean variance, and kappa = 1 / (3p). That is the weight
    3p / (3p + nu) on the guide and the rest on the sample covariance. No p x p matrix is formed unless
    n_s > p, and the sample covariance is never inverted.

    Attributes
    ----------
    freedom
        The effective number of independent points in the noise, as the guide weights them.
    """

    def __init__(self, guide: Covariance, simulations: Array, *, shrink: bool) -> None:
        count, size = simulations.shape
        self._guide = guide
        white = guide.whiten(simulations - simulations.mean(axis=0))
        self._scale = float(np.sqrt(np.vdot(white, white) / ((count - 1) * size))) or 1.0
        white /= self._scale
        gram = white @ white.T if count <= size else white.T @ white
        self.freedom = _effective_freedom(gram, count - 1, size)
        self._kappa = 1 / (3 * size) if shrink and count >= FEWEST_TO_SHRINK else 0.0
        if self._kappa:
            squares, vectors = np.linalg.eigh(gram)
            roots = np.sqrt(1 + self._kappa * squares.clip(0))
            if count <= size:
                self._modes, self._gains = white.T @ vectors, -self._kappa / (roots * (1 + roots))
            else:
                self._modes, self._gains = vectors, 1 / roots - 1

    def by_guide(self, rows: Array) -> Array:
        """Whiten by the scaled guide alone, under which a simulation's squared length averages p."""
        return self._guide.whiten(rows) / self._scale

    def whiten(self, rows: Array) -> Array:
        white = self.by_guide(rows)
        if self._kappa:
            white += (white @ self._modes * self._gains) @ self._modes.T
        return white

    def held_out_noise(self, simulations: Array, basis: Array) -> Array:
        """Return F, with F'F the covariance of the summaries ``whiten(y) @ basis``.

        Each simulation is measured by weights made without it, since weights made with it have learnt its
        noise. Taking a_j out of T is a rank-one change, which only rescales that simulation's summary.
        """
        count = len(simulations)
        white = self.whiten(simulations - simulations.mean(axis=0))
        summaries = white @ basis
        outside = np.einsum("ij,ij->i", white, white) - np.einsum("ij,ij->i", summaries, summaries)
        return summaries / ((1 - self._kappa * count / (count - 1) * outside) * np.sqrt(count - 1))[:, None]


def _effective_freedom(gram: Array, nu: int, size: int) -> float:
    """Estimate tr(C)^2 / tr(C^2), erring low where the simulations can hardly tell."""
    trace, squares = np.trace(gram) / nu, np.vdot(gram, gram) / nu**2
    if nu < 3 or not trace:
        return min(size, 3)
    unbiased = nu**2 / ((nu - 1) * (nu + 2)) * (squares - trace**2 / nu)
    return float(np.clip(trace**2 / max(unbiased, 1e-300) * nu / (nu + 4), 1, size))
