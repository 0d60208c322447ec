"""A cheap copy of the summaries around one best fit. It aims proposals; the real model judges them."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.stats.priors import Prior

_MOST_STEPS = 12

#: So many first steps are taken even if the misfit grows, as it does on the way along a sharp, curved ridge.
_BOLD_STEPS = 4

#: How far past the prior's box, as a share of its width, a solution is followed.
_MARGIN = 0.2


class Solution(NamedTuple):
    """Points with their summaries, the misfit left in units of its allowed size, and the fit's curvature."""

    theta: Array
    summaries: Array
    misfit: Array
    curvature: Array


class Surrogate:
    """The tangent at `centre` at first; then a quadratic and cubic radial basis functions through points learnt.

    The `solved` parameters are moved to match as many leading summaries. It is written here because SciPy's
    RBFInterpolator gives no derivatives.
    """

    def __init__(self, centre: Array, value: Array, slope: Array, prior: Prior, solved: Array) -> None:
        self.centre, self.prior, self.solved = centre, prior, solved
        self.drawn = np.setdiff1d(np.arange(len(centre)), solved)
        self.known_theta, self.known_values = centre[None], value[None]
        size, count = slope.shape
        self._scale, self._on_first_side = np.ones(size), np.ones(1, bool)
        self._constant, self._linear, self._quadratic = value, slope, np.zeros((size, size, count))
        self._nodes, self._node_weights = np.zeros((0, size)), np.zeros((0, count))

    def learn(self, theta: Array, values: Array) -> None:
        """Add points of the real model, and interpolate through all that are known."""
        self.known_theta = np.concatenate([self.known_theta, theta])
        self.known_values = np.concatenate([self.known_values, values])
        count, size = self.known_theta.shape
        first, second = np.triu_indices(size)
        if count < 1.5 * (1 + size + len(first)):
            self._on_first_side = np.ones(count, bool)
            return
        offsets = self.known_theta - self.centre
        self._scale = np.sqrt(np.mean(offsets**2, axis=0)) + 1e-12 * self.prior.scale
        self._nodes = nodes = offsets / self._scale
        terms = np.column_stack([np.ones(count), nodes, nodes[:, first] * nodes[:, second]])
        radial = _distances(nodes, nodes) ** 3 + 1e-12 * np.eye(count)
        system = np.block([[radial, terms], [terms.T, -1e-14 * np.eye(terms.shape[1])]])
        fitted = np.linalg.solve(system, np.pad(self.known_values, ((0, terms.shape[1]), (0, 0))))
        self._node_weights, self._constant = fitted[:count], fitted[count]
        self._linear = fitted[count + 1 : count + 1 + size]
        upper = np.zeros_like(self._quadratic)
        upper[first, second] = fitted[count + 1 + size :]
        self._quadratic = upper + upper.transpose(1, 0, 2)
        signs = np.linalg.det(self(self.known_theta)[1]) > 0
        self._on_first_side = signs == signs[0]

    def __call__(self, theta: Array) -> tuple[Array, Array]:
        """Return all summaries, and the (n, k, k) derivatives of the matched ones by the solved parameters."""
        u, solved, matched = (theta - self.centre) / self._scale, self.solved, len(self.solved)
        size, _, count = self._quadratic.shape
        bend = (u @ self._quadratic.reshape(size, -1)).reshape(-1, size, count)
        values = self._constant + u @ self._linear + 0.5 * np.einsum("ni,nik->nk", u, bend)
        slopes = (bend + self._linear)[:, solved, :matched]
        if len(self._nodes):
            radii, weights = _distances(u, self._nodes), self._node_weights[:, :matched]
            values += (radii * radii * radii) @ self._node_weights
            moments = (self._nodes[:, solved, None] * weights[:, None]).reshape(len(weights), matched**2)
            slopes += 3 * (
                u[:, solved, None] * (radii @ weights)[:, None] - (radii @ moments).reshape(slopes.shape)
            )
        return values, slopes / self._scale[solved, None]

    def starts(self, theta: Array, targets: Array) -> Iterator[Array]:
        """Yield `theta` with the solved parameters of the known point that is most like each row's case.

        Where the model folds back, as a square does at zero, a second start lies beyond the fold.
        """

        def cases(points: Array, values: Array) -> Array:
            drawn = (points - self.centre)[:, self.drawn] / self._scale[self.drawn]
            return np.hstack([values[:, : len(self.solved)], 3 * drawn])

        for side in (self._on_first_side, ~self._on_first_side):
            if side.any():
                known, start = self.known_theta[side], theta.copy()
                nearest = _distances(cases(theta, targets), cases(known, self.known_values[side])).argmin(
                    axis=1
                )
                start[:, self.solved] = known[nearest][:, self.solved]
                yield start

    def solve(self, targets: Array, allowed: Array, start: Array, anchor: Array, slack: Array) -> Solution:
        """Minimise |(summaries - targets) / allowed|^2 + |(theta - anchor) / slack|^2 in the solved parameters.

        Gauss-Newton steps, shortened where one fails. The anchor holds a parameter where it stops mattering.
        """
        solved, prior = self.solved, self.prior.part(self.solved)
        anchor, slack = np.broadcast_to(anchor, start.shape)[:, solved], slack[solved]
        lower, upper = prior.lower - _MARGIN * prior.width, prior.upper + _MARGIN * prior.width
        count, size = targets.shape
        summaries, curvatures = (
            np.zeros((count, len(self._constant))),
            np.tile(np.diag(slack**-2), (count, 1, 1)),
        )
        best, misfit, theta = start[:, solved], np.zeros(count), start.copy()
        costs, steps = np.full(count, np.inf), np.zeros((count, size))
        rows, trial = np.arange(count), best.copy()
        for step in range(_MOST_STEPS):
            theta[rows[:, None], solved] = trial
            values, slopes = self(theta[rows])
            misses = (values[:, :size] - targets[rows]) / allowed[rows, None]
            pulls = (trial - anchor[rows]) / slack
            misfits = np.einsum("ij,ij->i", misses, misses)
            trial_costs = misfits + np.einsum("ij,ij->i", pulls, pulls)
            gained = trial_costs < (np.inf if step <= _BOLD_STEPS else costs[rows])
            moved, slopes = rows[gained], slopes[gained] / allowed[rows[gained], None, None]
            curvature = slopes @ slopes.transpose(0, 2, 1)
            curvature *= 1 + 1e-12 * np.eye(size)
            curvature += np.diag(slack**-2)
            gradient = np.einsum("nik,nk->ni", slopes, misses[gained]) + pulls[gained] / slack
            best[moved], summaries[moved], curvatures[moved] = trial[gained], values[gained], curvature
            misfit[moved], costs[moved] = misfits[gained], trial_costs[gained]
            steps[rows] *= 0.3
            steps[moved] = -np.linalg.solve(curvature, gradient[..., None])[..., 0]
            trial = (best[rows] + steps[rows]).clip(lower, upper)
            change = trial - best[rows]
            is_open = np.einsum("ni,nij,nj->n", change, curvatures[rows], change) > 0.01
            # A step this small needs no check.
            best[rows[~is_open]] = trial[~is_open]
            rows, trial = rows[is_open], trial[is_open]
            if not len(rows):
                break
        theta[:, solved] = best
        return Solution(theta, summaries, misfit, curvatures)


def nearest_surrogate(surrogates: list[Surrogate], theta: Array) -> Array:
    """Return, for each point, the index of the surrogate whose centre is nearest."""
    places = np.array([surrogate.centre for surrogate in surrogates])
    scale = surrogates[0].prior.scale
    return _distances(theta / scale, places / scale).argmin(axis=1)


def _distances(points: Array, others: Array) -> Array:
    squares = points @ (-2 * others.T)
    squares += np.einsum("ij,ij->i", others, others)
    squares += np.einsum("ij,ij->i", points, points)[:, None]
    return np.sqrt(np.abs(squares, out=squares), out=squares)
