"""The paper's kernel: a Gaussian with the population's weighted covariance."""

from __future__ import annotations

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.samplers.pmc.kernels.base import Kernel
from cmabc_hpc.samplers.pmc.population import Population, moments
from cmabc_hpc.stats.priors import Prior


class GaussianKernel(Kernel):
    """A unit normal about each whitened particle."""

    def steps(self, parents: Array, *, rng: np.random.Generator) -> Array:
        """Draw standard normal steps."""
        return rng.standard_normal((len(parents), len(self.centre)))

    def white_density(self, white: Array) -> Array:
        """Sum the particles' normal densities, by their weights."""
        exponents = self.exponents(white)
        return np.exp(exponents, out=exponents).dot(self.weights) / (2 * np.pi) ** (len(self.centre) / 2)


def fit(population: Population, threshold: float, prior: Prior) -> Kernel:
    """Take the kernel's covariance from the whole population."""
    return GaussianKernel(population, *moments(population.particles, population.weights), prior)
