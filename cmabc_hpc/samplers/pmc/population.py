"""Weighted particles, and the proposals accepted on the way to them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cmabc_hpc.core.arrays import Array


class Population(NamedTuple):
    """One iteration's (M, d) particles, with weights that sum to 1, and the draws that it took."""

    particles: Array
    weights: Array
    distances: Array
    threshold: float
    draws: int

    @property
    def acceptance(self) -> float:
        """The share of the proposals that became particles."""
        return len(self.weights) / self.draws


class Accepted(NamedTuple):
    """Accepted proposals in the order of their `numbers`.

    `residuals` are simulated minus observed summaries. They have no columns unless a regression needs them.
    """

    numbers: Array
    theta: Array
    distances: Array
    log_weights: Array
    residuals: Array

    @classmethod
    def join(cls, parts: list[Accepted]) -> Accepted:
        """Put several blocks of accepted proposals one after another."""
        return parts[0] if len(parts) == 1 else cls(*map(np.concatenate, zip(*parts, strict=True)))

    def select(self, rows: Array | slice) -> Accepted:
        """Return the given rows of every column."""
        return Accepted(*[column[rows] for column in self])


class Outcome(NamedTuple):
    """What became of proposals `start` to `stop`. `invalid` has the numbers of those without finite output."""

    start: int
    stop: int
    accepted: Accepted
    invalid: Array


def normalise(log_weights: Array) -> Array:
    """Turn log weights into weights that sum to 1, without overflow."""
    weights = np.exp(log_weights - log_weights[log_weights.argmax()])
    weights /= np.add.reduce(weights)
    return weights


def effective_size(weights: Array) -> float:
    """Kish's effective sample size, of weights that sum to 1."""
    return float(1 / (weights @ weights))


def moments(particles: Array, weights: Array) -> tuple[Array, Array]:
    """Return the weighted mean and covariance. One particle with all the weight gives the unweighted spread."""
    mean = weights.dot(particles)
    centred = particles - mean
    unbiased = 1 - float(weights.dot(weights))
    if unbiased < 1e-3:
        return mean, centred.T @ centred / len(weights)
    return mean, (centred.T * weights).dot(centred) / unbiased
