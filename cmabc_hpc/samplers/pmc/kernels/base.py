"""A mixture with one component on each particle.

Arrays here are small, so products use `dot`, which costs less to call than `@`.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from functools import cache
from typing import Any

import numpy as np

from cmabc_hpc.core.arrays import Array, cut_rows
from cmabc_hpc.samplers.pmc.population import Population
from cmabc_hpc.stats.priors import Prior

#: Pairs of a point and a particle handled at once, which bounds the memory of the weights.
_PAIRS = 2**16

#: Tickets for a particle of average weight.
_TICKETS = 32


@cache
def _minus_halves(size: int) -> Array:
    return np.full(size, -0.5)


def scale_root(covariance: Array, prior: Prior) -> Array:
    """Return a lower triangular L with L L' = covariance, thickened where the population has collapsed.

    Any density is a valid proposal, so this changes the efficiency and never the posterior.
    """
    thickened = covariance.copy()
    for index, width in enumerate(prior.width.tolist()):
        thickened[index, index] += 1e-10 * covariance[index, index] + (1e-13 * width) ** 2
    return np.linalg.cholesky(thickened)


class Kernel(ABC):
    """A mixture that perturbs a population, in the coordinates that the (d, d) `covariance` whitens.

    A subclass gives `steps` and `white_density`, which must describe the same distribution: a particle's
    importance weight is its prior density over this mixture's (Beaumont et al. 2009).
    """

    def __init__(self, population: Population, centre: Array, covariance: Array, prior: Prior) -> None:
        # Rounding the weights up to whole tickets makes a parent one look-up, where a search would cost more
        # than the model. The density uses the rounded weights, so it stays exact.
        self._counts = (population.weights * (_TICKETS * len(population.weights))).astype(np.intp) + 1
        self._deal_tickets()
        self.weights = self._counts.astype(float) / len(self._tickets)
        self.centre = centre
        self.root = scale_root(covariance, prior)
        self.inverse_root = np.linalg.inv(self.root)
        self.log_volume = sum(map(math.log, self.root.diagonal().tolist()))
        self.white = self.whiten(population.particles)
        self._minus_halves = _minus_halves(len(centre))
        # One matrix product then gives -|point - particle|^2 / 2 for every pair.
        self._columns = np.empty((len(centre) + 2, len(self.weights)))
        self._columns[:-2] = self.white.T
        self._columns[-2] = np.square(self.white).dot(self._minus_halves)
        self._columns[-1] = 1

    def _deal_tickets(self) -> None:
        self._tickets = np.arange(len(self._counts)).repeat(self._counts)

    def __getstate__(self) -> dict[str, Any]:
        """A kernel goes to every worker in every iteration, and the tickets would be most of its bytes."""
        return {name: value for name, value in vars(self).items() if name != "_tickets"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._deal_tickets()

    def whiten(self, theta: Array) -> Array:
        """Map (n, d) parameters to the kernel's coordinates, which have no units."""
        return (theta - self.centre).dot(self.inverse_root.T)

    def exponents(self, white: Array) -> Array:
        """Return minus half the squared distance from each point (rows) to each particle (columns)."""
        rows = np.empty((len(white), len(self._columns)))
        rows[:, :-2] = white
        rows[:, -2] = 1
        rows[:, -1] = np.square(white).dot(self._minus_halves)
        return rows.dot(self._columns)

    @abstractmethod
    def steps(self, parents: Array, *, rng: np.random.Generator) -> Array:
        """Draw (n, d) whitened steps, one from each of the particles numbered in the (n,) `parents`."""

    @abstractmethod
    def white_density(self, white: Array) -> Array:
        """Return the mixture's (n,) normalised density at (n, d) whitened points."""

    def draw(self, count: int, *, rng: np.random.Generator) -> Array:
        """Draw (count, d) parameters from the mixture. They may lie outside the prior."""
        parents = self._tickets.take((rng.random(count) * len(self._tickets)).astype(np.intp))
        white = self.steps(parents, rng=rng)
        white += self.white.take(parents, axis=0)
        # Built as columns, because NumPy is slow along a short last axis.
        columns = self.root.dot(white.T)
        columns += self.centre[:, None]
        return columns.T

    def log_density(self, theta: Array) -> Array:
        """Return the mixture's (n,) log density at (n, d) parameters."""
        white = self.whiten(theta)
        step = max(1, _PAIRS // len(self.weights))
        if len(white) <= step:
            density = self.white_density(white)
        else:
            density = np.concatenate([self.white_density(part) for part in cut_rows(white, step)])
        # The floor is met only far from every particle, where a defensive proposal's density is larger.
        return np.log(np.maximum(density, 1e-300)) - self.log_volume
