"""Coordinates x around a best fit, in which the summaries of a linear model are x itself.

A parameter whose bounds matter as much as the data is called *free* here. It enters by its normal score z,
whose prior is exactly a unit normal, so its bounds pull like a normal prior. The bounds of the others only cut.
"""

from __future__ import annotations

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.stats.priors import Prior

#: A parameter is free if, without its bounds, its SD would exceed this share of their distance. The second is
#: for one with a normal prior, whose bounds at three SDs hardly matter.
_FREE_IF_FLAT, _FREE_IF_NORMAL = 1 / 6, 1 / 4

#: Stands in for no precision at all, over that of a flat prior.
_NO_PRECISION = 1e-4

#: Normal scores are linearised no further out than this, and a free parameter's range counts as ending there.
_HIGHEST_SCORE = 2.5

#: The noise of a direction is capped at this share of the way to the bounds, which then cut little of it.
_CAP = 0.5


def _free_parameters(slopes: Array, prior: Prior) -> Array:
    """Free the loosest parameter, let its bounds tighten the others, and so on."""
    size = len(slopes)
    rows = np.hstack([slopes, prior.pull_slopes]) * prior.width[:, None] / np.sqrt(12)
    axes, strengths, _ = np.linalg.svd(rows, full_matrices=False)
    covariance = axes / (strengths**2 + _NO_PRECISION) @ axes.T
    limits = 12 * np.where(prior.precision.diagonal() > 0, _FREE_IF_NORMAL, _FREE_IF_FLAT) ** 2
    is_free = np.zeros(size, bool)
    while (looseness := np.where(is_free, 0, covariance.diagonal() / limits)).max() > 1:
        is_free[loosest := looseness.argmax()] = True
        covariance = covariance - np.outer(covariance[loosest], covariance[loosest]) / (
            1 + covariance[loosest, loosest]
        )
    return np.flatnonzero(is_free)


class Coordinates:
    """The directions are in order of strength, and each x holds only its own and weaker ones.

    Parameters
    ----------
    slopes, residual
        The whitened model's (d, k) derivatives at `centre`, and its (k,) residual, in the span of the former.

    Attributes
    ----------
    strengths
        The prior's width over the data's, in each direction.
    data_axes, pull_axes
        Stacked, they are orthonormal columns: the residual's derivatives by x.
    origin
        The summaries, and so x, at `centre`.
    steps, gauge
        The derivatives of theta by x, and their inverse.
    log_volume
        The volume in theta that a unit of x counts for, beside the pulls.
    """

    def __init__(self, centre: Array, slopes: Array, residual: Array, prior: Prior) -> None:
        self.prior, self.free = prior, _free_parameters(slopes, prior)
        free, size = self.free, len(centre)
        self._normal = np.flatnonzero(prior.precision.diagonal())
        self._start = self._scores(centre[None])[0]
        self._start[free] = self._start[free].clip(-_HIGHEST_SCORE, _HIGHEST_SCORE)
        # d theta / dz is averaged over a unit normal about the centre, since a free parameter spreads that far.
        stretch = np.ones(size)
        stretch[free] = prior.width[free] * np.exp(-(self._start[free] ** 2) / 4) / np.sqrt(4 * np.pi)
        pull_slopes = np.hstack(
            [stretch[:, None] * prior.pull_slopes[:, self._normal], np.eye(size)[:, free]]
        )
        units = prior.scale.copy()
        units[free] = 1
        data_slopes = stretch[:, None] * slopes
        directions, strengths, _ = np.linalg.svd(units[:, None] * data_slopes)
        self.strengths = np.pad(strengths, (0, size - len(strengths)))
        directions = units[:, None] * directions
        axes, triangle = np.linalg.qr(np.hstack([data_slopes, pull_slopes]).T @ directions)
        self.data_axes, self.pull_axes = np.split(axes, [slopes.shape[1]])
        self._steps = (directions @ np.linalg.inv(triangle)).T
        self._gauge = (triangle @ (directions / units[:, None] ** 2).T).T
        self.steps, self.gauge = self._steps * stretch, self._gauge / stretch[:, None]
        self.centre_pulls = np.append(prior.pulls(centre[None])[0, self._normal], self._start[free])
        self.origin = residual @ self.data_axes + self.centre_pulls @ self.pull_axes
        self.log_volume = np.log(units / np.abs(triangle.diagonal())).sum()
        self.log_volume += np.log(prior.width[free] / np.sqrt(2 * np.pi)).sum()
        ranges = prior.width / 2
        ranges[free] = _HIGHEST_SCORE
        self.caps = _CAP / np.abs(self._steps / ranges).max(axis=1)
        # The strongest direction has no stronger one to protect.
        self.caps[0] = np.inf

    def _scores(self, theta: Array) -> Array:
        scores, free = theta.copy(), self.free
        if len(free):
            from scipy.special import ndtri

            shares = (theta[:, free] - self.prior.lower[free]) / self.prior.width[free]
            scores[:, free] = ndtri(shares.clip(1e-15, 1 - 1e-15))
        return scores

    def x_of(self, theta: Array) -> Array:
        """Return the coordinates of (n, d) parameters."""
        return self.origin + (self._scores(theta) - self._start) @ self._gauge

    def locate(self, x: Array) -> tuple[Array, Array]:
        """Return theta, and the change of the prior's pulls from the centre."""
        theta, free = self._start + (x - self.origin) @ self._steps, self.free
        scores = theta[:, free]
        if len(free):
            from scipy.special import ndtr

            theta[:, free] = (self.prior.lower[free] + self.prior.width[free] * ndtr(scores)).clip(
                max=self.prior.upper[free]
            )
        return theta, np.hstack([self.prior.pulls(theta)[:, self._normal], scores]) - self.centre_pulls

    def log_density_ratio(self, pulls: Array) -> Array:
        """Return ln(density in theta / density in x) plus `log_volume`, from the `pulls` that `locate` gives."""
        return np.sum((pulls + self.centre_pulls)[:, len(self._normal) :] ** 2, axis=1) / 2
