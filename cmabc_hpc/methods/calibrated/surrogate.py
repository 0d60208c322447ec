"""A cheap copy of the summaries around one best fit. It aims proposals; the real model judges them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cmabc_hpc.arrays import Array
from cmabc_hpc.priors import Prior

_MOST_STEPS = 12

#: How far past the prior's box, as a share of its width, a solution is followed.
_MARGIN = 0.2


class Solution(NamedTuple):
    """Points, the summaries' remaining misfit in units of its allowed size, and the fit's curvature there."""

    theta: Array
    misfit: Array
    curvature: Array


class Surrogate:
    """The tangent at `centre`, plus a quadratic and cubic radial basis functions through the points learnt.

    Everything is in coordinates u in which the linearised posterior is round. It is written here because
    SciPy's RBFInterpolator gives no derivatives.
    """

    def __init__(self, centre: Array, value: Array, slope: Array, prior: Prior) -> None:
        self.centre, self.prior = centre, prior
        self._to_u = _root(slope @ slope.T + np.diag(prior.scale**-2))
        self.known_theta, self.known_values = centre[None], value[None]
        size, count = slope.shape
        self._constant, self._linear = value, np.linalg.solve(self._to_u, slope)
        self._quadratic = np.zeros((size, size, count))
        self._nodes, self._node_weights = np.zeros((0, size)), np.zeros((0, count))

    def coordinates(self, theta: Array) -> Array:
        return (theta - self.centre) @ self._to_u

    def learn(self, theta: Array, values: Array) -> None:
        """Add points of the real model, and interpolate through all that are known."""
        self.known_theta = np.concatenate([self.known_theta, theta])
        self.known_values = np.concatenate([self.known_values, values])
        nodes = self.coordinates(self.known_theta)
        count, size = nodes.shape
        first, second = np.triu_indices(size)
        if count < 1.5 * (1 + size + len(first)):
            return
        spread = np.sqrt(np.mean(nodes**2))
        unit = nodes / spread
        terms = np.column_stack([np.ones(count), unit, unit[:, first] * unit[:, second]])
        radial = _distances(unit, unit) ** 3 + 1e-12 * np.eye(count)
        system = np.block([[radial, terms], [terms.T, -1e-14 * np.eye(terms.shape[1])]])
        solved = np.linalg.solve(system, np.pad(self.known_values, ((0, terms.shape[1]), (0, 0))))
        self._nodes, self._node_weights = nodes, solved[:count] / spread**3
        self._constant, self._linear = solved[count], solved[count + 1 : count + 1 + size] / spread
        upper = np.zeros_like(self._quadratic)
        upper[first, second] = solved[count + 1 + size :] / spread**2
        self._quadratic = upper + upper.transpose(1, 0, 2)

    def __call__(self, theta: Array) -> tuple[Array, Array]:
        """Return the (n, k) summaries and their (n, d, k) derivatives."""
        u = self.coordinates(theta)
        size, _, count = self._quadratic.shape
        bend = (u @ self._quadratic.reshape(size, -1)).reshape(-1, size, count)
        values = self._constant + u @ self._linear + 0.5 * np.einsum("ni,nik->nk", u, bend)
        slopes = bend + self._linear
        if len(self._nodes):
            radii = _distances(u, self._nodes)
            values += (radii * radii * radii) @ self._node_weights
            moments = (self._nodes[:, :, None] * self._node_weights[:, None]).reshape(len(self._nodes), -1)
            slopes += 3 * (
                u[:, :, None] * (radii @ self._node_weights)[:, None] - (radii @ moments).reshape(bend.shape)
            )
        return values, self._to_u @ slopes

    def nearest_known(self, targets: Array) -> Array:
        return self.known_theta[_distances(targets, self.known_values).argmin(axis=1)]

    def solve(self, targets: Array, allowed: Array, start: Array, anchor: Array, slack: Array) -> Solution:
        """Minimise |(summaries - targets) / allowed|^2 + |(theta - anchor) / slack|^2 for each row.

        Gauss-Newton steps, shortened where one fails. The anchor holds directions that the data leave free.
        """
        prior, anchor = self.prior, np.broadcast_to(anchor, start.shape)
        lower, upper = prior.lower - _MARGIN * prior.width, prior.upper + _MARGIN * prior.width
        count, size = start.shape
        best = Solution(start.copy(), np.zeros(count), np.tile(np.diag(slack**-2), (count, 1, 1)))
        costs, steps = np.full(count, np.inf), np.zeros((count, size))
        rows, trial = np.arange(count), start
        for _ in range(_MOST_STEPS):
            values, slopes = self(trial)
            misses = (values - targets[rows]) / allowed[rows, None]
            pulls = (trial - anchor[rows]) / slack
            misfits = np.einsum("ij,ij->i", misses, misses)
            trial_costs = misfits + np.einsum("ij,ij->i", pulls, pulls)
            gained = trial_costs < costs[rows]
            moved, slopes = rows[gained], slopes[gained] / allowed[rows[gained], None, None]
            curvature = slopes @ slopes.transpose(0, 2, 1)
            curvature *= 1 + 1e-12 * np.eye(size)
            curvature += np.diag(slack**-2)
            gradient = np.einsum("nik,nk->ni", slopes, misses[gained]) + pulls[gained] / slack
            best.theta[moved], best.misfit[moved], best.curvature[moved] = (
                trial[gained],
                misfits[gained],
                curvature,
            )
            costs[moved] = trial_costs[gained]
            steps[rows] *= 0.3
            steps[moved] = -np.linalg.solve(curvature, gradient[..., None])[..., 0]
            trial = (best.theta[rows] + steps[rows]).clip(lower, upper)
            change = trial - best.theta[rows]
            is_open = np.einsum("ni,nij,nj->n", change, best.curvature[rows], change) > 0.01
            # A step this small needs no check.
            best.theta[rows[~is_open]] = trial[~is_open]
            rows, trial = rows[is_open], trial[is_open]
            if not len(rows):
                break
        return best


def nearest_surrogate(surrogates: list[Surrogate], theta: Array) -> Array:
    """Return, for each point, the index of the surrogate whose centre is nearest."""
    places = np.array([surrogate.centre for surrogate in surrogates])
    scale = surrogates[0].prior.scale
    return _distances(theta / scale, places / scale).argmin(axis=1)


def _root(matrix: Array) -> Array:
    return np.linalg.cholesky(matrix * (1 + 1e-12 * np.eye(len(matrix))))


def _distances(points: Array, others: Array) -> Array:
    squares = points @ (-2 * others.T)
    squares += np.einsum("ij,ij->i", others, others)
    squares += np.einsum("ij,ij->i", points, points)[:, None]
    return np.sqrt(np.abs(squares, out=squares), out=squares)
