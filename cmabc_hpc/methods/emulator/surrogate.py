"""The fit to the calls so far, and how far any point lies from the study's observations."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cmabc_hpc.core.arrays import Array, cut_rows
from cmabc_hpc.emulation.distances import squared_distances
from cmabc_hpc.emulation.gaussian_process import GaussianProcess
from cmabc_hpc.emulation.kriging import Kriging, fit_kriging
from cmabc_hpc.stats.priors import Prior

#: The length of the error that is allowed, in units of the noise: so much, so much more for each parameter, and
#: at most. Among many parameters, little of an error falls on any one. The check also limits each one's shift.
_TOLERANCE, _TOLERANCE_A_PARAMETER, _MOST_TOLERANCE = 0.07, 0.022, 0.8

#: The fit may miss a distant call by this power of its distance, since curvature grows faster than the distance.
_LOOSENESS = 1.6

#: No single point's error may exceed the limit on their root mean square by more than this factor.
_WORST = 3.0

#: The step of the fit's derivatives, over the prior's scale.
_STEP = 1e-4

#: A call this many times the posterior's radius away would only spoil the rounding of the others.
_FARTHEST = 1e6


@dataclass(frozen=True, eq=False)
class Target:
    """What the emulator is for: the (m, p) distinct observations, a weighting of the data, and the prior."""

    observations: Array
    whiten: Callable[[Array], Array]
    prior: Prior

    @property
    def size(self) -> int:
        """d, the number of free parameters."""
        return len(self.prior.lower)

    @property
    def tolerance(self) -> float:
        """The length of the whitened error that is allowed within `radius` of a best fit."""
        return min(_TOLERANCE + _TOLERANCE_A_PARAMETER * self.size, _MOST_TOLERANCE)

    @property
    def radius(self) -> float:
        """The distance from the best fit, in units of the noise, that holds nearly all of a normal posterior."""
        return np.sqrt(2 * self.size + 6)

    def weights(self, distances: Array) -> Array:
        """Return how much an error counts so far from a best fit. In the tails only its relative size matters."""
        return 1 / np.maximum(distances / self.radius, 1)


class Surrogate:
    """A fit to the calls `theta` and their `rows`, in which NaN marks a call without a value.

    Attributes
    ----------
    theta, void
        The calls with a value, and those without.
    floors
        The least chi-square that is known for each observation.
    scale
        The ratio of real errors to expected ones, as last measured.
    """

    def __init__(self, target: Target, theta: Array, rows: Array, scale: float, start: Array | None) -> None:
        self.target, self.scale, size = target, scale, target.observations.shape[1]
        has_value = np.isfinite(rows[:, :size]).all(axis=1)
        self.void, theta, rows = theta[~has_value], theta[has_value], rows[has_value]
        self._origin = target.observations[0]
        self.white_observations, white = self.white(target.observations), self.white(rows[:, :size])
        self.floors = squared_distances(white, self.white_observations).min(axis=0)
        weights = target.weights(self._distances(white))
        kept = (weights > 1 / _FARTHEST) | (np.argsort(np.argsort(-weights)) < 2 * target.size + 4)
        self.theta, self._rows, self._weights, self.white_calls = (
            a[kept] for a in (theta, rows, weights, white)
        )
        self.kriging = self._fit(self._rows[:, :size], self.white_calls, slice(None), start)

    def _fit(self, values: Array, white: Array, rows: Array | slice, start: Array | None) -> Kriging:
        half_range = 2 * self.target.prior.scale
        return fit_kriging(
            self.theta[rows], values[rows], white[rows], self._weights[rows] ** _LOOSENESS, half_range, start
        )

    def fit_outputs(self) -> GaussianProcess | None:
        """Fit the model's other outputs, each in units of its scatter near the data. None if it cannot be done."""
        outputs = self._rows[:, len(self._origin) :]
        rows = np.flatnonzero(np.isfinite(outputs).all(axis=1))
        if not outputs.shape[1] or len(rows) <= self.target.size + 2:
            return None
        variances = np.diag(np.atleast_2d(np.cov(outputs[rows].T, aweights=self._weights[rows] ** 2, ddof=0)))
        return self._fit(
            outputs, outputs / np.sqrt(np.where(variances > 0, variances, 1)), rows, None
        ).process

    def white(self, means: Array) -> Array:
        """Whiten means, about a point near the data so that their differences keep their digits."""
        return self.target.whiten(means - self._origin)

    def _distances(self, white: Array) -> Array:
        return np.sqrt((squared_distances(white, self.white_observations) - self.floors).min(axis=1).clip(0))

    def distances(self, theta: Array) -> Array:
        """Return the root of each point's chi-square above the best, for the observation that it is nearest to."""
        return self._distances(self.white(self.kriging.process(theta)))

    def errors(self, theta: Array) -> Array:
        """Return the expected lengths of the whitened errors."""
        return self.kriging.errors(theta, self.target.weights(self.distances(theta)) ** _LOOSENESS)

    def expected(self, theta: Array) -> Array:
        """Return the expected errors over those allowed. Up to 1 is good enough."""
        weights = self.target.weights(self.distances(theta))
        return self.scale * weights * self.kriging.errors(theta, weights**_LOOSENESS) / self.target.tolerance

    def measured_scale(self, theta: Array, means: Array) -> float:
        """Return the `scale` that fresh calls show."""
        weights = self.target.weights(self.distances(theta))
        real = weights * np.linalg.norm(self.target.whiten(means - self.kriging.process(theta)), axis=1)
        expected = weights * self.kriging.errors(theta, weights**_LOOSENESS)
        # Errors far below the tolerance say nothing of those that matter.
        floor = len(theta) * (0.1 * self.target.tolerance) ** 2
        return float(np.sqrt((real @ real + floor) / (expected @ expected + floor)))

    def is_by_void(self, theta: Array, ratio: float = 1.0) -> Array:
        """Mark the points with a call without a value within `ratio` times the distance of the nearest other."""
        if not len(self.void):
            return np.zeros(len(theta), bool)
        scale = self.target.prior.scale
        to_void, to_valid = (
            squared_distances(theta / scale, rows / scale) for rows in (self.void, self.theta)
        )
        return to_void.min(axis=1) < ratio**2 * to_valid.min(axis=1)

    def slopes(self, theta: Array, whiten: Callable[[Array], Array]) -> Array:
        """Return the (n, d, p) whitened derivatives by the parameters over their prior's scale."""
        steps, parts = np.diag(_STEP * self.target.prior.scale), []
        for block in cut_rows(theta, 32):
            means = self.kriging.process((block[:, None] + steps).reshape(-1, len(steps)))
            changes = means - np.repeat(self.kriging.process(block), len(steps), axis=0)
            parts.append(whiten(changes).reshape(len(block), len(steps), -1) / _STEP)
        return np.concatenate(parts)


def worst(excess: Array) -> float:
    """Sum up errors over their limits, with a row for each point, in one number. Up to 1 is good enough."""
    return float(max(np.sqrt(np.mean(excess**2, axis=0)).max(), excess.max() / _WORST))
