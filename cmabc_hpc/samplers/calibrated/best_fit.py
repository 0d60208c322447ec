"""Least-squares fits inside the prior, by Levenberg-Marquardt from several starts.

These are generators that yield parameters and are sent the model's means, so that the calls of a slow model
can be spread over the ranks. SciPy's optimisers want to make their own calls, one at a time.
"""

from __future__ import annotations

from collections.abc import Callable, Generator
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.core.errors import ModelError
from cmabc_hpc.stats.derivatives import steps_for_change
from cmabc_hpc.stats.priors import Prior

Value = TypeVar("Value")
Calling = Generator[Array, Array, Value]

#: Maps the model's means to whitened residuals.
Misfit = Callable[[Array], Array]

_STARTS = 4
_MOST_STEPS = 40
_MOST_PRIOR_DRAWS = 1000


@dataclass(eq=False)
class Fit:
    """A point, its mean and whitened residual, and the (d, p) derivatives of that residual."""

    theta: Array
    mean: Array
    residual: Array
    cost: float
    jacobian: Array = field(default_factory=lambda: np.empty((0, 0)))
    damping: float = 1e-3
    is_settled: bool = False

    def separation(self, other: Fit) -> float:
        """The squared length of the change in the residual on the way to `other`, as extrapolated from here."""
        return float(np.sum(((other.theta - self.theta) @ self.jacobian) ** 2))


def _fits_at(theta: Array, misfit: Misfit, prior: Prior) -> Calling[list[Fit]]:
    means = yield theta
    residuals = misfit(means)
    costs = (residuals**2).sum(axis=1) + (((theta - prior.mean) / prior.sd) ** 2).sum(axis=1)
    costs[np.isnan(costs)] = np.inf
    return [Fit(*row) for row in zip(theta, means, residuals, costs.tolist(), strict=True)]


def _starts(misfit: Misfit, prior: Prior, rng: np.random.Generator) -> Calling[list[Fit]]:
    """Return the best of some prior draws, and good ones that lie far from it and from each other."""
    count, drawn = 16 + 8 * len(prior.lower), 0
    valid: list[Fit] = []
    while not valid:
        if drawn >= _MOST_PRIOR_DRAWS:
            raise ModelError(
                f"the model gave NaN or infinite values in all of its first {drawn} draws from the prior. "
                "Check the model, and the parameters' min and max."
            )
        fits = yield from _fits_at(prior.draw(count, rng=rng), misfit, prior)
        valid, drawn = (
            sorted((fit for fit in fits if fit.cost < np.inf), key=lambda fit: fit.cost),
            drawn + count,
        )
    candidates = valid[: 3 * _STARTS]
    places = np.array([fit.theta for fit in candidates]) / prior.scale
    chosen = [0]
    while len(chosen) < min(_STARTS, len(candidates)):
        chosen.append(int(np.linalg.norm(places[:, None] - places[chosen], axis=2).min(axis=1).argmax()))
    return [candidates[index] for index in chosen]


def _step_sizes(fit: Fit, prior: Prior, largest: float) -> Array:
    """Steps that change the residual by about twice the noise, which is far above a model's rounding."""
    sizes = largest * prior.scale
    if fit.jacobian.size:
        sizes = steps_for_change(fit.jacobian, 2, sizes)
    return np.maximum(sizes, 1e-9 * prior.scale)


def _differentiate(fits: list[Fit], misfit: Misfit, prior: Prior, *, central: bool) -> Calling[None]:
    """Set each fit's Jacobian. A side where the model fails, or the prior ends, is left out."""
    steps = []
    for fit in fits:
        sizes = _step_sizes(fit, prior, 0.05 if central else 3e-3)
        inward = np.where(fit.theta + sizes > prior.upper, -sizes, sizes)
        outward = (fit.theta - inward).clip(prior.lower, prior.upper) - fit.theta
        steps.append([inward, outward] if central else [inward])
    points = [fit.theta + np.diag(side) for fit, sides in zip(fits, steps, strict=True) for side in sides]
    residuals = misfit((yield np.concatenate(points).clip(prior.lower, prior.upper)))
    for fit, sides, moved in zip(fits, np.array(steps), np.split(residuals, len(fits)), strict=True):
        changes = (moved - fit.residual).reshape(*sides.shape, -1)
        signs = np.sign(sides) * np.isfinite(changes).all(axis=2)
        spans = np.maximum((signs * sides).sum(axis=0), 1e-300)
        fit.jacobian = (np.nan_to_num(changes, posinf=0, neginf=0) * signs[..., None]).sum(axis=0) / spans[
            :, None
        ]


def _damped_step(fit: Fit, prior: Prior) -> tuple[Array, float]:
    """Return the next point to try, and the fall in cost that it promises."""
    gradient = fit.jacobian @ fit.residual + (fit.theta - prior.mean) / prior.sd**2
    curvature = fit.jacobian @ fit.jacobian.T + np.diag(prior.sd**-2 + 0.01 * prior.width**-2)
    is_held = np.where(gradient > 0, fit.theta <= prior.lower, fit.theta >= prior.upper)
    free = np.flatnonzero(~is_held)
    part = curvature[free][:, free]
    step = np.zeros(len(gradient))
    step[free] = -np.linalg.solve(part + fit.damping * np.diag(part.diagonal()), gradient[free])
    return (fit.theta + step).clip(prior.lower, prior.upper), float(-gradient @ step)


def _distinct(fits: list[Fit], apart: float) -> list[Fit]:
    kept: list[Fit] = []
    for fit in sorted(fits, key=lambda fit: fit.cost):
        if all(max(better.separation(fit), fit.separation(better)) > apart**2 for better in kept):
            kept.append(fit)
    return kept


def _descend(fits: list[Fit], misfit: Misfit, prior: Prior) -> Calling[list[Fit]]:
    moved = fits
    for _ in range(_MOST_STEPS):
        if moved:
            yield from _differentiate(moved, misfit, prior, central=False)
        fits = _distinct(fits, apart=1)
        steps = {fit: _damped_step(fit, prior) for fit in fits if not fit.is_settled}
        for fit, (_, promise) in steps.items():
            fit.is_settled = promise < 0.01 + 1e-5 * fit.cost
        if not (active := [fit for fit in steps if not fit.is_settled]):
            break
        trials = yield from _fits_at(np.array([steps[fit][0] for fit in active]), misfit, prior)
        moved = []
        for fit, trial in zip(active, trials, strict=True):
            if trial.cost < fit.cost:
                trial.jacobian, trial.damping = fit.jacobian, max(fit.damping / 10, 1e-10)
                fits[fits.index(fit)] = trial
                moved.append(trial)
            else:
                fit.damping = max(10 * fit.damping, 1e-3)
    return fits


def best_fits(misfit: Misfit, prior: Prior, *, rng: np.random.Generator) -> Calling[list[Fit]]:
    """Return the best fit, and after it any others that lie apart from it and are nearly as good."""
    fits = yield from _descend((yield from _starts(misfit, prior, rng)), misfit, prior)
    best, *others = _distinct(fits, apart=4)
    worst = best.cost + 25 * max(1, best.cost / len(best.residual))
    fits = [best, *(fit for fit in others if fit.cost < worst)]
    yield from _differentiate(fits, misfit, prior, central=True)
    return fits
