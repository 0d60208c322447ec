"""The optimal local covariance kernel of Filippi et al. (2013), for curved posteriors.

Particle i gets the covariance C + v_i v_i', where C is that of the particles that pass the next threshold,
and v_i is the particle's offset from their mean. Whitened by C, that is the identity plus a rank-one term.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.samplers.pmc.kernels.base import Kernel
from cmabc_hpc.samplers.pmc.population import Population, moments
from cmabc_hpc.stats.priors import Prior


class LocalKernel(Kernel):
    """A normal about each whitened particle u, with the covariance 1 + u u'."""

    @cached_property
    def _offsets_squared(self) -> Array:
        return (self.white**2).sum(axis=1)

    def steps(self, parents: Array, *, rng: np.random.Generator) -> Array:
        """Draw a standard normal step, and add one along the line from the centre to the particle."""
        normal = rng.standard_normal((len(parents), len(self.centre)))
        return normal + self.white[parents] * rng.standard_normal((len(parents), 1))

    def white_density(self, white: Array) -> Array:
        """Sum the particles' densities, inverting each covariance by the Sherman-Morrison formula."""
        stretch = 1 + self._offsets_squared
        along = white @ self.white.T - self._offsets_squared
        exponents = np.minimum(self.exponents(white) + along**2 / (2 * stretch), 0)
        return np.exp(exponents) @ (self.weights / np.sqrt(stretch)) / (2 * np.pi) ** (len(self.centre) / 2)


def fit(population: Population, threshold: float, prior: Prior) -> Kernel:
    """Take the covariance from the particles within the next `threshold`, or from all if those are too few."""
    weights = np.where(population.distances <= threshold, population.weights, 0)
    if np.count_nonzero(weights) <= 2 * len(prior.lower):
        weights = population.weights
    return LocalKernel(population, *moments(population.particles, weights / weights.sum()), prior)
