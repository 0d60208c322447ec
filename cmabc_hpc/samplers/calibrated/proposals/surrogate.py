"""A cheap copy of the model around one mode. It aims proposals; the real model judges them."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.samplers.calibrated.modes.mode import Measured, Mode, nearest_modes
from cmabc_hpc.samplers.calibrated.proposals.regression import Polynomial, fit_polynomial

#: An error of this share of the noise does not show in the weights.
_EXACT = 0.02

#: Directions of the data beyond the mode's span, and terms, at most. They bound the cost of an evaluation.
_MOST_DIRECTIONS, _MOST_TERMS = 20, 400

#: A point's weight in a fit halves at so many times a typical point's distance.
_NEAR = 2

#: Steps toward given summaries, and the miss, over the noise, at which they end.
_AIMING_STEPS, _ON_TARGET = 10, 0.03


def closeness(squares: Array, size: int) -> Array:
    """A weight for points at these squared distances: about 1 within the posterior, falling beyond it."""
    return 1 / (1 + squares / (_NEAR**2 * size))


class Evaluated(NamedTuple):
    """Points of a mode. `is_inside` tells which lie in the prior, and nearer to this mode than to any other."""

    theta: Array
    measured: Measured
    is_inside: Array


class Surrogate:
    """The tangent at the best fit of ``modes[index]``, plus a polynomial through any real `changes` at `theta`."""

    def __init__(
        self, modes: list[Mode], index: int, theta: Array | None = None, changes: Array | None = None
    ) -> None:
        self.modes, self.index, self.mode = modes, index, modes[index]
        mode, basis = self.mode, self.mode.span
        self._slopes = mode.slopes
        self._polynomial: Polynomial | None = None
        if theta is not None and changes is not None:
            weights = closeness(np.einsum("ij,ij->i", changes, changes), len(mode.centre))
            basis = np.vstack(
                [basis, _main_directions((changes - changes @ basis.T @ basis) * weights[:, None])]
            )
            self._slopes = mode.slopes @ mode.span @ basis.T
            remainder = changes @ basis.T - (theta - mode.centre) @ self._slopes
            self._polynomial = fit_polynomial(theta, remainder, weights, _EXACT * weights.mean(), _MOST_TERMS)
        self._view = mode.view.onto(basis)

    @property
    def is_curved(self) -> bool:
        """Whether the surrogate has more than the linear model."""
        return self._polynomial is not None

    def _changes(self, theta: Array) -> Array:
        changes = (theta - self.mode.centre) @ self._slopes
        return changes + self._polynomial(theta) if self._polynomial else changes

    def summaries(self, x: Array) -> Array:
        """Return the (n, d) summaries that the surrogate predicts at `x`."""
        place = self.mode.coordinates
        theta, pulls = place.locate(x)
        return place.origin + self._changes(theta) @ self._view.axes + pulls @ place.pull_axes

    def __call__(self, x: Array) -> Evaluated:
        theta, pulls = self.mode.coordinates.locate(x)
        is_inside = self.mode.coordinates.prior.contains(theta) & (
            nearest_modes(self.modes, theta) == self.index
        )
        return Evaluated(theta, self.mode.measure(self._changes(theta), pulls, self._view), is_inside)


def _main_directions(rows: Array) -> Array:
    """Return orthonormal rows along which `rows` vary enough to matter."""
    count, size = rows.shape
    squares, vectors = np.linalg.eigh(rows @ rows.T if count < size else rows.T @ rows)
    kept = np.flatnonzero(squares > max(count * (_EXACT / 2) ** 2, 1e-12 * squares[-1]))[-_MOST_DIRECTIONS:]
    return (vectors[:, kept] / np.sqrt(squares[kept])).T @ rows if count < size else vectors[:, kept].T


def aim(function: Callable[[Array], Array], start: Array, targets: Array) -> Array:
    """Return, for each row, the point nearest to ``function(x) = targets`` that Broyden's method finds.

    `function` should be roughly the identity plus a constant.
    """
    x, misses = start.copy(), function(start) - targets
    rows, shortening = np.arange(len(x)), np.ones(len(x))
    # Each row's inverse Jacobian is the identity plus these outer products.
    updates: list[tuple[Array, Array]] = []

    def times_inverse(vectors: Array, *, transposed: bool = False) -> Array:
        pairs = (pair[::-1] if transposed else pair for pair in updates)
        return vectors + sum(a[rows] * np.einsum("ij,ij->i", b[rows], vectors)[:, None] for a, b in pairs)

    for _ in range(_AIMING_STEPS):
        lengths = np.linalg.norm(misses[rows], axis=1)
        rows, lengths = rows[lengths > _ON_TARGET], lengths[lengths > _ON_TARGET]
        if not len(rows):
            break
        steps = -times_inverse(misses[rows]) * shortening[rows, None]
        new = function(x[rows] + steps) - targets[rows]
        mapped, back = times_inverse(new - misses[rows]), times_inverse(steps, transposed=True)
        left, right = np.zeros((2, *x.shape))
        left[rows], right[rows] = (steps - mapped) / np.einsum("ij,ij->i", steps, mapped)[:, None], back
        updates.append((np.nan_to_num(left, posinf=0, neginf=0), right))
        gained = np.linalg.norm(new, axis=1) < lengths
        x[rows[gained]] += steps[gained]
        misses[rows[gained]] = new[gained]
        shortening[rows] = np.where(gained, 1, shortening[rows] / 2)
    return x
