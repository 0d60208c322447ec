"""The search of the whole prior for every place where the model fits."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.core.errors import ModelError
from cmabc_hpc.samplers.calibrated.search.levenberg_marquardt import Fit, Objective, descend, distinct
from cmabc_hpc.samplers.protocols import never_finite
from cmabc_hpc.stats.derivatives import Calling

#: Prior draws in the first wave, and calls in a round of its descents: two call times on 64 ranks, one on 256.
_DRAWS, _CALLS_A_ROUND = 126, 126
_FEWEST_STARTS, _MOST_STARTS = 3, 12

#: A later wave has this many times the draws and the starts.
_MORE_DRAWS, _MORE_STARTS, _MOST_WAVES = 8, 3, 4

#: Starts come from this best share of the draws.
_BEST_SHARE = 1 / 3

#: Above this chi-square a point, plus so much, a better fit may have been missed.
_POOR_A_POINT, _POOR_BEYOND = 1.5, 20.0

#: Draws, all without a value, from which to conclude that the model has none.
_ALL_INVALID = 1000

#: Each mode costs a surrogate's training, so no more than this many of the best are sampled.
MOST_MODES = 32


class Draws(NamedTuple):
    """Draws from the prior at which the model has a value, and those values."""

    theta: Array
    means: Array


class Found(NamedTuple):
    """The fits near the best in cost, best first; the last wave's draws; and whether more fits may exist."""

    fits: list[Fit]
    draws: Draws
    is_incomplete: bool


def _valid_draws(count: int, objective: Objective, rng: np.random.Generator) -> Calling[Draws]:
    """Return them best first."""
    for _ in range(1 + _ALL_INVALID // count):
        theta = objective.prior.draw(count, rng=rng)
        means = yield theta
        costs = objective.costs(theta, means)
        if len(rows := costs.argsort(kind="stable")[: np.count_nonzero(costs < np.inf)]):
            return Draws(theta[rows], means[rows])
    raise never_finite(_ALL_INVALID)


def _isolated(ranked: Array, count: int, known: Array, scale: Array) -> Array:
    """Return the points that lie farthest from any better or `known` one, and so likely in basins of their own."""
    places = (np.concatenate([known, ranked]) - ranked[0]) / scale
    lengths = np.sum(places**2, axis=1)
    squares = lengths[:, None] + lengths - 2 * places @ places.T
    squares[np.triu_indices(len(places))] = np.inf
    return ranked[np.argsort(-squares.min(axis=1)[len(known) :], kind="stable")[:count]]


def _crossings(fits: list[Fit], count: int, rng: np.random.Generator) -> Array:
    """Mix the fits' parameters: separate ambiguities, such as two signs, occur in every combination."""
    points = np.array([fit.theta for fit in fits])
    size = points.shape[1]
    return np.unique(points[rng.integers(len(fits), size=(count, size)), np.arange(size)], axis=0)


def find_fits(objective: Objective, rng: np.random.Generator, *, waves: int = _MOST_WAVES) -> Calling[Found]:
    """Search again, and more widely, while the best fit is poor or new ones that are as good keep turning up."""
    prior, size = objective.prior, len(objective.prior.lower)
    draws, starts = _DRAWS, int(np.clip(_CALLS_A_ROUND // (size + 1), _FEWEST_STARTS, _MOST_STARTS))
    good: list[Fit] = []
    for wave in range(waves):
        theta, means = yield from _valid_draws(draws, objective, rng)
        if not wave and len(means) > 1 and not np.ptp(means, axis=0).any():
            raise ModelError("the model does not change with its parameters. Check that it uses theta.")
        known = np.reshape([fit.theta for fit in good], (-1, size))
        points = _isolated(theta[: max(starts, int(_BEST_SHARE * len(theta)))], starts, known, prior.scale)
        if len(good) > 1:
            points = np.concatenate([points, _crossings(good, starts, rng)])
        before, good = good, distinct(good + (yield from descend(points, objective, rng)), prior)
        if not good:
            raise ModelError("the model gave a value at some parameters, and then none at the same ones.")
        is_poor = good[0].cost > _POOR_A_POINT * len(good[0].residual) + _POOR_BEYOND
        has_grown = len(good) > max(1, len(before))
        has_improved = not before or good[0].cost < before[0].cost - _POOR_BEYOND
        if not has_grown and not (is_poor and has_improved):
            break
        draws, starts = _MORE_DRAWS * _DRAWS, starts * (1 if wave else _MORE_STARTS)
    return Found(good[:MOST_MODES], Draws(theta, means), has_grown or len(good) > MOST_MODES)
