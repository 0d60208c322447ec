"""A Cauchy kernel (Student's t with one degree of freedom) with a robust scale, for heavy tails."""

from __future__ import annotations

import math

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.samplers.pmc.kernels.base import Kernel, scale_root
from cmabc_hpc.samplers.pmc.population import Population, moments
from cmabc_hpc.stats.priors import Prior

_ROUNDS = 8


class StudentKernel(Kernel):
    """A multivariate Cauchy distribution about each whitened particle."""

    def steps(self, parents: Array, *, rng: np.random.Generator) -> Array:
        """Draw normal steps, and divide each by the size of another normal number."""
        normal = rng.standard_normal((len(parents), len(self.centre)))
        return normal / np.abs(rng.standard_normal((len(parents), 1)))

    def white_density(self, white: Array) -> Array:
        """Sum the particles' Cauchy densities, by their weights."""
        power = (len(self.centre) + 1) / 2
        squares = np.maximum(-2 * self.exponents(white), 0)
        return (1 + squares) ** -power @ self.weights * (math.gamma(power) / math.pi**power)


def fit(population: Population, threshold: float, prior: Prior) -> Kernel:
    """Take half the scale of a Cauchy distribution fitted to the population by reweighting."""
    particles = population.particles
    centre, covariance = moments(particles, population.weights)
    for _ in range(_ROUNDS):
        white = np.linalg.solve(scale_root(covariance, prior), (particles - centre).T)
        weights = population.weights / (1 + (white**2).sum(axis=0))
        centre, covariance = moments(particles, weights / weights.sum())
    return StudentKernel(population, centre, covariance / 4, prior)
