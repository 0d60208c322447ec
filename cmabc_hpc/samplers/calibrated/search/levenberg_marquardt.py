"""Levenberg-Marquardt descents from many starts at once, in few rounds of model calls.

Each round asks for every trial point together with its derivatives, so that an expensive model's calls can be
spread over the ranks. SciPy's optimisers want to make their own calls, one at a time.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.stats.derivatives import Calling, steps_for_change
from cmabc_hpc.stats.priors import Prior

#: Calls in a round that spare trial points may fill. It is one call time on 64 ranks.
_SPARE_CALLS = 63

#: Derivative steps over the prior's scale: before any slope is known, and at most. Then the change that a step
#: should make in the data, over the noise.
_FIRST_STEP, _LONGEST_STEP, _CHANGE = 3e-3, 0.03, 1.0

#: Nor is a step longer than this share of the way to a bound.
_SHARE_OF_ROOM = 0.1

#: A fit is settled when a step promises less than this fall in chi-square, plus this share of it. The summaries
#: need no better.
_SETTLED, _SETTLED_SHARE = 0.5, 1e-4

#: Damping over the curvature along the undamped step: the least that is tried, and the ratio of two trials.
_LEAST_DAMPING, _DAMPING_RATIO, _MOST_TRIALS = 0.5, 6.0, 3

#: Rounds for which all fits go on, and for which the best one does.
_ROUNDS_FOR_ALL, _ROUNDS_FOR_BEST = 8, 40

#: A fit is given up when so many more steps like its last would not bring it near the best.
_PATIENCE = 5

#: A fit whose chi-square is worse than the best by this much, times the best's per point, holds no posterior.
_MARGIN = 50.0

#: Fits that head for points so close, in squared standard deviations, are one.
_SAME_POINT = 4.0

#: A fit need not creep along a ridge to a better one, if it is within this chi-square of the best, or aims at
#: a point that has this share of its distance from the best.
_NEARLY_BEST, _NEARER = 10.0, 0.4

#: Two fits lie on one ridge if a way between them strays from the straight line by under this share of their
#: distance, and rises by less than this chi-square.
_SAGITTA, _LOW_PASS = 0.15, 2.0


@dataclass(frozen=True, eq=False)
class Objective:
    """Chi-square of `target` under `whiten`, plus the prior's. A flat prior counts as a normal one of its scale."""

    target: Array
    whiten: Callable[[Array], Array]
    prior: Prior

    @cached_property
    def pull_slopes(self) -> Array:
        """The derivatives of `pulls` by the parameters over their prior's scale."""
        return self.prior.scale[:, None] * self.prior.pull_slopes + np.diag(self._is_flat)

    @cached_property
    def _is_flat(self) -> Array:
        return self.prior.precision.diagonal() == 0

    def residuals(self, theta: Array, means: Array) -> Array:
        """Return each point's whitened residual, followed by the prior's pulls."""
        pulls = self.prior.pulls(theta) + self._is_flat * (theta - self.prior.centre) / self.prior.scale
        return np.hstack([self.whiten(means - self.target), pulls])

    def costs(self, theta: Array, means: Array) -> Array:
        """Return each point's chi-square, which is infinite where the model has no value."""
        return np.nan_to_num(np.sum(self.residuals(theta, means) ** 2, axis=1), nan=np.inf, posinf=np.inf)


@dataclass(eq=False)
class Fit:
    """A point with the model's mean and (d, p) slopes there.

    `residual` is the objective's, and `jacobian` its derivatives by the parameters over their prior's scale.
    """

    theta: Array
    mean: Array
    slopes: Array
    residual: Array
    jacobian: Array
    cost: float
    damping: float = 0.0
    last_gain: float = np.inf
    _steps: dict[float, tuple[Array, float]] = field(default_factory=dict)

    @cached_property
    def curvature(self) -> Array:
        """Half the Gauss-Newton Hessian of the chi-square."""
        curvature = self.jacobian @ self.jacobian.T
        # Without this, rounding could make it singular where a prior is far wider than the posterior.
        return curvature * (1 + 1e-14 * np.eye(len(curvature)))

    def step(self, damping: float, prior: Prior) -> tuple[Array, float]:
        """Return the next point to try inside the prior, and the fall in cost that it promises."""
        if damping not in self._steps:
            self._steps[damping] = self._step(damping, prior)
        return self._steps[damping]

    def _step(self, damping: float, prior: Prior) -> tuple[Array, float]:
        gradient, curvature = self.jacobian @ self.residual, self.curvature
        low, high = (prior.lower - self.theta) / prior.scale, (prior.upper - self.theta) / prior.scale
        if damping:
            step = (self.step(0, prior)[0] - self.theta) / prior.scale
        else:
            step = _bounded_step(curvature, gradient, low, high)
        if damping and step.any():
            extra = damping * (step @ curvature @ step) / (step @ step)
            step = _bounded_step(curvature + extra * np.eye(len(step)), gradient, low, high)
        promise = -step @ (2 * gradient + curvature @ step)
        return (self.theta + step * prior.scale).clip(prior.lower, prior.upper), float(promise)


def _bounded_step(curvature: Array, gradient: Array, low: Array, high: Array) -> Array:
    """Walk toward the quadratic's minimum, holding each parameter at the bound that it meets."""
    step, aim = np.zeros(len(low)), -np.linalg.solve(curvature, gradient)
    is_free = np.ones(len(low), bool)
    while (crosses := is_free & ((aim < low) | (aim > high))).any():
        shares = np.where(crosses, (aim.clip(low, high) - step) / np.where(crosses, aim - step, 1), np.inf)
        step += shares.min() * (aim - step)
        is_free[shares.argmin()] = False
        aim = step.copy()
        aim[is_free] -= np.linalg.solve(
            curvature[is_free][:, is_free], (gradient + curvature @ step)[is_free]
        )
    return aim


def _room(theta: Array, prior: Prior) -> Array:
    """The distance to the nearer bound over the prior's scale, or zero where that is rounding."""
    room = np.minimum(theta - prior.lower, prior.upper - theta) / prior.scale
    return room * (room > 1e-12)


def _fits_at(
    points: Array, parents: list[Fit] | None, objective: Objective, rng: np.random.Generator
) -> Calling[list[Fit]]:
    """One round. Where the model has no value beside a point, its parent's slope stands in."""
    prior, (count, size) = objective.prior, points.shape
    sizes = np.full((count, size), _FIRST_STEP)
    for row, parent in enumerate(parents or ()):
        # A model often changes ever faster toward a bound, as one of 1 / theta does toward zero.
        room = np.maximum(_room(points[row], prior), _SHARE_OF_ROOM**2 * _room(parent.theta, prior))
        longest = np.where(room > 0, np.minimum(_SHARE_OF_ROOM * room, _LONGEST_STEP), _FIRST_STEP)
        sizes[row] = steps_for_change(parent.jacobian, _CHANGE, longest)
    steps = np.maximum(sizes * prior.scale, 1e-9 * np.abs(points)) * rng.choice([-1, 1], (count, size))
    steps[(points + steps > prior.upper) | (points + steps < prior.lower)] *= -1
    beside = points[:, None] + steps[:, :, None] * np.eye(size)
    means = yield np.concatenate([points, beside.reshape(-1, size)]).clip(prior.lower, prior.upper)
    centres = means[:count]
    slopes = (means[count:].reshape(count, size, -1) - centres[:, None]) / steps[:, :, None]
    for row, column in zip(*np.nonzero(~np.isfinite(slopes).all(axis=2)), strict=True):
        slopes[row, column] = parents[row].slopes[column] if parents else 0
    white = objective.whiten(slopes.reshape(count * size, -1)).reshape(slopes.shape) * prior.scale[:, None]
    jacobians = np.concatenate([white, np.broadcast_to(objective.pull_slopes, (count, size, size))], axis=2)
    columns = (objective.residuals(points, centres), jacobians, objective.costs(points, centres).tolist())
    return [Fit(*row) for row in zip(points, centres, slopes, *columns, strict=True)]


def margin(best: Fit) -> float:
    """Return by how much a chi-square must exceed that of `best` for its fit to hold no posterior."""
    return _MARGIN * max(1, best.cost / len(best.mean))


def is_on_ridge(better: Fit, worse: Fit, prior: Prior) -> bool:
    """Whether the way between two fits stays as low, as a cubic through their residuals and slopes predicts."""
    chord = (worse.theta - better.theta) / prior.scale
    if not (length := chord @ chord):
        return True
    sideways = np.eye(len(chord)) - np.outer(chord, chord) / length
    rise = worse.residual - better.residual
    for share in (0.5, 0.25, 0.75):
        bend = (1 - share) * (chord @ better.jacobian - rise) - share * (chord @ worse.jacobian - rise)
        residual = better.residual + share * rise + share * (1 - share) * bend
        jacobian = sideways @ (better.jacobian + share * (worse.jacobian - better.jacobian))
        curvature, gradient = jacobian @ jacobian.T, jacobian @ residual
        step = np.linalg.solve(curvature + np.diag(1 / length + 1e-12 * curvature.diagonal()), gradient)
        step *= min(1, _SAGITTA * np.sqrt(length / (step @ step + 1e-300)))
        if (
            np.sum((residual - step @ jacobian) ** 2)
            > better.cost + share * (worse.cost - better.cost) + _LOW_PASS
        ):
            return False
    return True


def _survivors(fits: list[Fit], prior: Prior) -> list[Fit]:
    """Drop fits that head where a better one does, or that cannot catch up. The best comes first."""
    fits = sorted(fits, key=lambda fit: fit.cost)
    worst = fits[0].cost + margin(fits[0])
    fits = [fit for fit in fits if fit.cost - _PATIENCE * fit.last_gain < worst]
    aims = np.array([fit.step(0, prior)[0] for fit in fits]) / prior.scale
    kept: list[Fit] = []
    is_new = np.ones(len(fits), bool)
    for index, fit in enumerate(fits):
        if is_new[index]:
            offsets = aims - aims[index]
            is_new &= np.sum(offsets @ fit.curvature * offsets, axis=1) > _SAME_POINT
            now, then = (np.linalg.norm(point - aims[0]) for point in (fit.theta / prior.scale, aims[index]))
            creeps = fit.cost < fits[0].cost + _NEARLY_BEST or (fit.damping and then < _NEARER * now)
            if not (creeps and any(is_on_ridge(each, fit, prior) for each in kept)):
                kept.append(fit)
    return kept


def distinct(fits: list[Fit], prior: Prior) -> list[Fit]:
    """Keep the best fit of each ridge, and none that is beyond the best one's margin."""
    kept: list[Fit] = []
    for fit in sorted(fits, key=lambda fit: fit.cost):
        if kept and fit.cost > kept[0].cost + margin(kept[0]):
            break
        if not any(is_on_ridge(better, fit, prior) for better in kept):
            kept.append(fit)
    return kept


def _harder(damping: float) -> float:
    return max(_LEAST_DAMPING, damping * _DAMPING_RATIO)


def descend(starts: Array, objective: Objective, rng: np.random.Generator) -> Calling[list[Fit]]:
    """Return the separate fits that the starts lead to, best first. The model must have a value at each start."""
    prior = objective.prior
    fits = [fit for fit in (yield from _fits_at(starts, None, objective, rng)) if fit.cost < np.inf]
    for number in range(_ROUNDS_FOR_BEST if fits else 0):
        fits = _survivors(fits, prior)
        going = fits if number < _ROUNDS_FOR_ALL else fits[:1]
        enough = _SETTLED + _SETTLED_SHARE * fits[0].cost
        if not (going := [fit for fit in going if fit.step(fit.damping, prior)[1] > enough]):
            break
        parents, dampings = [], []
        for fit in going:
            damping = fit.damping
            for _ in range(np.clip(_SPARE_CALLS // (len(going) * (len(fit.theta) + 1)), 1, _MOST_TRIALS)):
                parents.append(fit)
                dampings.append(damping)
                damping = _harder(damping)
        points = np.array(
            [fit.step(damping, prior)[0] for fit, damping in zip(parents, dampings, strict=True)]
        )
        trials = yield from _fits_at(points, parents, objective, rng)
        for fit in going:
            own = [row for row, parent in enumerate(parents) if parent is fit]
            row = min(own, key=lambda row: trials[row].cost)
            if trials[row].cost < fit.cost:
                eased = dampings[row] / _DAMPING_RATIO
                trials[row].damping = eased if eased >= _LEAST_DAMPING else 0.0
                trials[row].last_gain = fit.cost - trials[row].cost
                fits[fits.index(fit)] = trials[row]
            else:
                fit.damping, fit.last_gain = _harder(dampings[own[-1]]), min(fit.cost, fit.last_gain) / 2
    return distinct(fits, prior)
