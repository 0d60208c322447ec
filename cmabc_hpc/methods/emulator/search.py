"""Chooses the next calls from the fit alone: where the posterior lies, and where a mode could hide."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.emulation.distances import squared_distances
from cmabc_hpc.methods.emulator.surrogate import Surrogate, worst
from cmabc_hpc.stats.priors import Prior

#: Descents for each observation, and the most observations that get them.
_STARTS, _MOST_SEARCHED = 24, 4

#: Steps of a descent at most, and the fall in chi-square at which it ends.
_MOST_STEPS, _SETTLED = 30, 0.05

#: A minimum whose chi-square is this far above the best holds no posterior.
_MARGIN = 25.0

#: Draws from the prior at which a mode is looked for, and the share of them at which one may stay possible.
_CANDIDATES, _UNSURE_SHARE = 500, 0.01

#: A mode could hide where the expected error is this share of the distance from the data. A minimum of the fit
#: gets a call already at the second.
_UNSURE, _UNSURE_MINIMUM = 0.3, 0.1

#: Beyond so many parameters the first share grows, since an error is ever less likely to point at the data.
_FEW_PARAMETERS = 6

#: Scans wait until the expected errors are below this multiple of those allowed, and the best fit has settled.
_LOCATED = 8.0

#: A model with two modes may well have more, so both shares then shrink by this factor.
_WARY = 0.4

#: Each well-measured parameter is moved alone from the best fit to two of these quantiles of its prior. That finds
#: a second value, such as the other sign, which the draws from a prior of many parameters would miss.
_SCAN_QUANTILES = np.array([0.04, 0.5, 0.96])

#: The data measure a direction if its prior's scale is this many error bars. It is a valley if they measure
#: another so many times better, and is then scanned at these multiples of that scale.
_MEASURED, _VALLEY, _VALLEY_STEPS = 3.0, 3.0, np.array([-2.0, -0.9, 0.9, 2.0])

#: Draws for training are this much wider than the posterior, so that the fit need not extrapolate into its tails.
_WIDENING = 1.5

#: The most draws that stand for the posteriors of many observations.
_MOST_DRAWS = 400


class Proposal(NamedTuple):
    """Points to call: those `near` the posterior, if the fit is not yet good there, and those `far` from it."""

    near: Array
    far: Array


def first_design(count: int, prior: Prior, rng: np.random.Generator) -> Array:
    """Return a Latin hypercube in the prior."""
    strata = rng.permuted(np.tile(np.arange(count)[:, None], len(prior.lower)), axis=0)
    theta = prior.from_unit((strata + rng.random(strata.shape)) / count)
    return np.where(prior.contains(theta)[:, None], theta, prior.draw(count, rng=rng))


def prior_curvature(prior: Prior) -> Array:
    """Return the precision of the parameters over their scale, with a flat prior as a normal one of its width."""
    return prior.precision * np.outer(prior.scale, prior.scale) + np.diag(prior.precision.diagonal() == 0)


def _descend(fit: Surrogate, theta: Array, data: Array, centres: Array) -> tuple[Array, Array]:
    """Fit each row of whitened `data`, under a prior about its row of `centres`, by Levenberg-Marquardt steps.

    Returns the points and their chi-squares. All rows move at once, which the samplers' search cannot do.
    """
    prior, theta = fit.target.prior, theta.copy()
    curvature, identity = prior_curvature(prior), np.eye(theta.shape[1])

    def measure(points: Array, rows: Array) -> tuple[Array, Array, Array]:
        residuals, offsets = (
            fit.white(fit.kriging.process(points)) - data[rows],
            (points - centres[rows]) / prior.scale,
        )
        pulls = offsets @ curvature
        return residuals, pulls, np.sum(residuals**2, axis=1) + np.sum(offsets * pulls, axis=1)

    going, damping = np.arange(len(theta)), np.full(len(theta), 1e-4)
    residuals, pulls, costs = measure(theta, going)
    for _ in range(_MOST_STEPS):
        slopes = fit.slopes(theta[going], fit.target.whiten)
        gradient = np.einsum("ndp,np->nd", slopes, residuals[going]) + pulls[going]
        is_free = np.where(gradient > 0, theta[going] > prior.lower, theta[going] < prior.upper)
        hessian = (slopes @ slopes.mT + curvature) * np.maximum(
            is_free[:, None] * is_free[:, :, None], identity
        )
        hessian *= 1 + damping[going, None, None] * identity
        step = np.linalg.solve(hessian, (gradient * is_free)[:, :, None])[:, :, 0]
        trial = (theta[going] - step * prior.scale).clip(prior.lower, prior.upper)
        found = measure(trial, going)
        is_better = found[2] < costs[going]
        for kept, new in zip((theta, residuals, pulls, costs), (trial, *found), strict=True):
            kept[going[is_better]] = new[is_better]
        damping[going] *= np.where(is_better, 0.1, 10)
        if not len(going := going[np.sum(step * gradient, axis=1) > _SETTLED]):
            break
    return theta, np.sum(residuals**2, axis=1)


def _spread(points: Array, count: int, scale: Array, scores: Array) -> Array:
    """Return up to `count` points by their positive `scores`, but pass over those beside a chosen one."""
    unit, chosen, room = points / scale, list[int](), np.ones(len(points))
    while len(chosen) < min(count, len(points)) and (scores * room).max() > 0:
        chosen.append(int(np.argmax(scores * room)))
        room = np.minimum(room, np.mean((unit - unit[chosen[-1]]) ** 2, axis=1))
    return points[chosen]


def _distinct_observations(fit: Surrogate) -> list[int]:
    """The first few observations that differ by more than their noise, and so may have modes of their own."""
    white, chosen = fit.white_observations, [0]
    noise = 2 * white.shape[1] + 6 * np.sqrt(8 * white.shape[1])
    while (
        len(chosen) < _MOST_SEARCHED
        and (gaps := squared_distances(white, white[chosen]).min(axis=1)).max() > noise
    ):
        chosen.append(int(gaps.argmax()))
    return chosen


def _minima(fit: Surrogate, index: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """The separate minima of the fit for one observation, best first, and their chi-squares."""
    prior, data = fit.target.prior, fit.white_observations[index]
    nearest = np.argmin(np.sum((fit.white_calls - data) ** 2, axis=1))
    starts = np.vstack([fit.theta[nearest], first_design(_STARTS, prior, rng)])
    theta, costs = _descend(
        fit, starts, np.tile(data, (len(starts), 1)), np.tile(prior.centre, (len(starts), 1))
    )
    order = [
        row for row in np.argsort(costs, kind="stable") if row == 0 or not fit.is_by_void(theta[[row]])[0]
    ]
    kept: list[int] = []
    for row in order:
        if all(np.abs((theta[row] - theta[other]) / prior.scale).max() > 0.2 for other in kept):
            kept.append(row)
    return theta[kept], costs[kept]


def _are_separate(fit: Surrogate, minima: Array) -> bool:
    """Whether a ridge of high chi-square lies half-way from the first minimum to another."""
    return bool(np.any(fit.distances((minima + minima[0]) / 2) > 2 * fit.target.radius))


def _scans(fit: Surrogate, best: Array) -> Array:
    """The points of `_SCAN_QUANTILES` that have not yet been called from near this best fit."""
    prior, called = fit.target.prior, np.vstack([fit.theta, fit.void])
    is_measured = np.linalg.norm(fit.slopes(best[None], fit.target.whiten)[0], axis=1) > _MEASURED
    places = prior.from_unit(np.tile(_SCAN_QUANTILES[:, None], len(best))).clip(prior.lower, prior.upper)
    points = []
    for index in np.flatnonzero(is_measured):
        for value in sorted(places[:, index], key=lambda value: abs(value - best[index]))[1:]:
            point = np.where(np.arange(len(best)) == index, value, best)
            offsets = ((called[called[:, index] == value] - point) / prior.scale)[:, is_measured]
            if not np.any(np.mean(offsets**2, axis=1) < 1):
                points.append(point)
    return np.reshape(points, (-1, len(best)))


def _valley_scans(fit: Surrogate, best: Array) -> Array:
    """Points along the two measured directions in which the data change least, unless a call lies beside them.

    A second solution along one of those would be small beside the fit's errors in all the others.
    """
    prior, called = fit.target.prior, np.vstack([fit.theta, fit.void])
    directions, strengths, _ = np.linalg.svd(
        fit.slopes(best[None], fit.target.whiten)[0], full_matrices=False
    )
    is_valley = (strengths > _MEASURED) & (strengths < strengths[0] / _VALLEY)
    steps = _VALLEY_STEPS[:, None, None] * directions.T[is_valley][-2:] * prior.scale
    points = (best + steps.reshape(-1, len(best))).clip(prior.lower, prior.upper)
    gaps = squared_distances(points / prior.scale, called / prior.scale).min(axis=1)
    return points[gaps > (_VALLEY_STEPS.max() / 4) ** 2]


def _doubts(fit: Surrogate, theta: Array) -> Array:
    """The expected errors over the distances from the data, at points outside the posterior and its tails."""
    distances = fit.distances(theta)
    return np.where(fit.is_by_void(theta), 0, fit.errors(theta) / np.maximum(distances, fit.target.radius))


def _posterior_draws(fit: Surrogate, modes: dict[int, Array], count: int, rng: np.random.Generator) -> Array:
    """Rough draws: best fits to perturbed data, under perturbed priors (randomised maximum likelihood)."""
    prior, white = fit.target.prior, fit.white_observations
    pairs = [(index, mode) for index, points in modes.items() for mode in points]
    others = rng.permutation(np.setdiff1d(np.arange(len(white)), list(modes)))[:_MOST_DRAWS]
    nearest = squared_distances(white[others], fit.white_calls).argmin(axis=1)
    pairs += zip(others.tolist(), fit.theta[nearest], strict=True)
    indices, starts = map(
        np.array, zip(*(pairs[row % len(pairs)] for row in range(max(count, len(pairs)))), strict=True)
    )
    data = white[indices] + _WIDENING * rng.standard_normal((len(indices), white.shape[1]))
    return _descend(fit, starts, data, prior.draw(len(indices), rng=rng))[0]


def propose(fit: Surrogate, count: int, rng: np.random.Generator) -> Proposal:
    """Return `count` points near the posterior and about as many elsewhere, or none if the fit will do."""
    prior, modes, far, wariness = fit.target.prior, {}, [], 1.0
    for index in _distinct_observations(fit):
        minima, costs = _minima(fit, index, rng)
        fit.floors[index] = min(fit.floors[index], costs[0])
        is_mode = costs < costs[0] + _MARGIN
        modes[index], others = minima[is_mode], minima[~is_mode]
        if _are_separate(fit, modes[index]):
            wariness = _WARY
        far.append(others[_doubts(fit, others) > wariness * _UNSURE_MINIMUM])
    candidates = prior.draw(_CANDIDATES, rng=rng)
    doubts = _doubts(fit, candidates)
    doubts *= doubts > wariness * _UNSURE * np.sqrt(max(1, fit.target.size / _FEW_PARAMETERS))
    if (unsure := int(np.count_nonzero(doubts))) > _UNSURE_SHARE * _CANDIDATES:
        far.append(_spread(candidates, min(count, unsure // 3), prior.scale, doubts))
    draws = _posterior_draws(fit, modes, 2 * count, rng)
    expected = fit.expected(draws)
    excess = worst(expected[:, None])
    if excess < _LOCATED:
        far += [_scans(fit, points[0]) for points in modes.values()]
    if excess < 1:
        far += [_valley_scans(fit, points[0]) for points in modes.values()]
    scale = np.maximum(draws.std(axis=0), 1e-9 * prior.scale)
    return Proposal(
        _spread(draws, 0 if excess < 1 else count, scale, expected), np.unique(np.vstack(far), axis=0)
    )
