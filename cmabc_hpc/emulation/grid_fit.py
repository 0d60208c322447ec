"""The mean data vector between the nodes of a grid of simulations, and the error of that mean."""

from __future__ import annotations

import math
from typing import Literal

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.emulation import scattered
from cmabc_hpc.emulation.distances import squared_distances
from cmabc_hpc.stats.noise import SIMULATIONS, NoisePart, contrasts

Interpolation = Literal["auto", "linear", "quadratic", "cubic", "quartic"]

#: The name of the grid's part in the noise.
GRID = "grid"

#: The nodes near a point are this share of all, within these numbers. Nodes at the edge have far larger errors.
_NEAR_SHARE, _FEWEST_NEAR, _MOST_NEAR = 1 / 4, 10, 64

#: A node's error is left out if those of the nearer nodes predict all but this share of its variance.
_LEAST_NEW = 0.5

#: The sky has none of a node's sampling noise, but only its roughness tells that from a poor fit. So at most this
#: share of it is taken out.
_NOISE_REMOVED = 0.4

#: An error's variance is carried to another point by at most this factor. Farther out, a run warns.
_MOST_GROWTH = 4.0

#: The scatter of realisations is taken from the nearest nodes that give so many degrees of freedom.
_ENOUGH_REALISATIONS = 40

#: Above this correlation between nodes, realisations of one number have shared their seed.
_SHARED_SEEDS = 0.1

#: A point is off the grid if it lies beyond the nodes' range by this share of that range.
_MARGIN = 0.05

#: Or if so many times d + 1 nearest nodes all lie to one side, and farther away than any node from the next.
_NEIGHBOURS = 3

#: Leave-one-out errors above this share of the spread over the grid mean that the means do not follow the nodes.
_UNRELATED = 0.6


def _roughness(rows: Array) -> float:
    """One less the correlation of neighbouring points: 1 for white noise, and 0 for smooth or too few points."""
    white = rows / (np.linalg.norm(rows, axis=0) + 1e-300)
    links = np.abs(np.sum(white[:, 1:] * white[:, :-1], axis=0))
    return 1 - float(links.mean()) if len(links) else 0.0


def _independent(errors: Array, correlation: Array) -> Array:
    """Keep of each row what the rows before it do not predict, at full size.

    One fit ties its errors together, so weights made from some of them would have learnt the others too.
    """
    errors, covariance, rows = errors.copy(), correlation.copy(), []
    for index, row in enumerate(errors):
        if (variance := covariance[index, index]) > _LEAST_NEW:
            rows.append(row / np.sqrt(variance))
            gains = covariance[index] / variance
            errors -= np.outer(gains, row)
            covariance -= np.outer(gains, covariance[index])
    return np.array(rows)


class GridFit:
    """The fit to (n, p) `rows` at (n, d) `points`. Rows at one point are realisations of one node."""

    def __init__(self, points: Array, rows: Array, interpolation: Interpolation = "auto") -> None:
        if not np.ptp(rows, axis=0).any():
            raise InputError("all the rows of the grid's means are the same.")
        members: dict[tuple[float, ...], list[int]] = {}
        for index, point in enumerate(points.tolist()):
            members.setdefault(tuple(point), []).append(index)
        self.nodes, self._varies = np.array(list(members)), np.ptp(points, axis=0) > 0
        self._means = np.array([rows[indices].mean(axis=0) for indices in members.values()])
        self._scatter = [contrasts(rows[indices]) for indices in members.values()]

        degree = None if interpolation == "auto" else scattered.DEGREE_NAMES.index(interpolation) + 1
        fit = scattered.best_fit(self.nodes[:, self._varies], self._means, degree)
        #: Where no node can be spared, as with two, the rows are fitted, and one of those is left out.
        self._fits_rows = fit is None
        if (fit := fit or scattered.best_fit(points[:, self._varies], rows, degree)) is None:
            raise InputError(
                f"the grid's {len(points):,} rows do not determine {scattered.Recipe(degree or 1)} once one is "
                "left out. Add simulations, drop a parameter that follows from the others, or lower the "
                "interpolation."
            )
        self.interpolant = fit

    def __call__(self, points: Array) -> Array:
        """Map (n, d) parameters to (n, p) means."""
        return self.interpolant(points[:, self._varies])

    def _white(self, points: Array) -> Array:
        return (points[..., self._varies] - self.interpolant.centre) @ self.interpolant.whitening

    def _nearest(self, point: Array, nodes: Array) -> Array:
        return np.argsort(np.sum((nodes - self._white(point)) ** 2, axis=1), kind="stable")

    def _left_out(self, point: Array) -> tuple[NoisePart, float]:
        """The nearest nodes' leave-one-out errors, carried to `point`; and the share that the fit calls noise."""
        fit = self.interpolant
        count = int(np.clip(round(_NEAR_SHARE * len(fit.nodes)), _FEWEST_NEAR, _MOST_NEAR))
        near = self._nearest(point, fit.nodes)[:count]
        variance, own = fit.variance(point[self._varies])
        ratios = (variance - own if self._fits_rows else variance) / fit.left_out_variances[near]
        errors = fit.errors[near] * np.sqrt(ratios.clip(0, _MOST_GROWTH))[:, None]
        if not self._fits_rows and self._means.min() > 0:
            # The noise of a positive statistic grows with it, at least as fast as that of counts.
            errors *= np.sqrt((self(point[None]) / self._means[near]).clip(1 / _MOST_GROWTH, _MOST_GROWTH))
        return NoisePart.estimated(GRID, _independent(errors, fit.left_out_correlation(near))), own / variance

    def _common_error(self) -> list[NoisePart]:
        """The error that all nodes share if they share their seeds, which leaving one out cannot show."""
        if not (count := min(map(len, self._scatter))):
            return []
        of_means = [rows[:count] / math.sqrt(len(rows) + 1) for rows in self._scatter]
        return [NoisePart.estimated(GRID, np.mean(of_means, axis=0))]

    def _realisations(self, point: Array) -> NoisePart:
        """The scatter of one row about its node's mean, at the nodes nearest to `point`."""
        near = [self._scatter[node] for node in self._nearest(point, self._white(self.nodes))]
        near = [rows for rows in near if len(rows)]
        near = near[: 1 + np.searchsorted(np.cumsum([len(rows) for rows in near]), _ENOUGH_REALISATIONS)]
        rows, numbers = np.vstack(near), np.concatenate([np.arange(len(rows)) for rows in near])
        white = rows / np.sqrt(np.mean(rows**2, axis=0) + 1e-300)
        if not (twins := np.triu(numbers[:, None] == numbers, 1) if len(near) > 1 else np.zeros(1)).any():
            return NoisePart.estimated(SIMULATIONS, rows)
        correlation = (white @ white.T)[twins].mean() / rows.shape[1]
        # Seeds are shared most on the large scales that constrain the parameters, so the mean is doubled.
        freedom = len(rows) / (1 + 2 * twins.sum() / len(rows) * min(1, 2 * abs(correlation)) ** 2)
        groups = numbers if correlation > _SHARED_SEEDS else None
        return NoisePart.estimated(SIMULATIONS, rows, freedom=freedom, groups=groups)

    def noise_parts(self, point: Array, scatter: float) -> list[NoisePart]:
        """Return the grid's error at `point`, and `scatter` times the noise of one of its rows."""
        errors, own = self._left_out(point)
        if scatter and not any(map(len, self._scatter)):
            # A node's error holds its noise once. How much of it is misfit is unknown, so it never shrinks.
            return [errors.scaled(max(1, scatter))]
        if not self._fits_rows:
            errors = errors.scaled(1 - _NOISE_REMOVED * own * _roughness(errors.factor) ** 2)
        noise = [self._realisations(point).scaled(scatter)] if scatter else []
        return [errors, *noise, *self._common_error()]

    def is_outside(self, points: Array) -> Array:
        """Mark the points beyond the nodes' range, and those that are far from all nodes and not between any."""
        low, high = self.nodes.min(axis=0), self.nodes.max(axis=0)
        slack = _MARGIN * (high - low) + 1e-4 * np.abs(high) * ~self._varies
        white = self._white(self.nodes)
        some = white[:: math.ceil(len(white) / 1000)]
        widest_gap = np.partition(squared_distances(some, white), 1, axis=1)[:, 1].max()
        squares = squared_distances(places := self._white(points), white)
        ways = white[squares.argsort(axis=1)[:, : _NEIGHBOURS * (white.shape[1] + 1)]] - places[:, None]
        is_aside = np.einsum("nkd,nd->nk", ways, ways.mean(axis=1)).min(axis=1) > 0
        return (is_aside & (squares.min(axis=1) > widest_gap)) | (
            (points < low - slack) | (points > high + slack)
        ).any(axis=1)

    def relative_errors(self, scale: Array | None = None) -> Array:
        """Each leave-one-out error in units of `scale`, by default the spread over the grid."""
        spread = self._means.std(axis=0) * (np.ptp(self._means, axis=0) > 0)
        return scattered.relative_errors(self.interpolant.errors, spread if scale is None else scale)

    def follows_parameters(self) -> bool:
        """Whether the means follow the parameters clearly, as they do not if the rows are mixed up."""
        return bool(np.median(self.relative_errors()) <= _UNRELATED)
