"""Contours of a weighted sample of two parameters that enclose the share that they claim.

An ordinary kernel estimate breaks up in the tails of a t distribution: with one degree of freedom its 95% contour
holds under 90%. Here the sample is straightened and whitened, and its tails are drawn in, before it is smoothed.
The levels come from the particles' leave-one-out densities, so smoothing rounds a contour's shape without changing
what it holds.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from cmabc_analysis.posterior.frames import Frame
from cmabc_analysis.posterior.statistics import Array, effective_size, weighted_quantiles

SHARES = (0.68, 0.95)

_CELLS = 128
#: Kernel widths, over Silverman's. A wider one would hide a skew; the last ones are for separate modes.
_WIDTHS = np.array([1.75, 1.2, 0.8, 0.5, 0.3, 0.18])
#: In cells: what the grid resolves.
_NARROWEST = 1.2
#: The kernel with the least area times width to this power wins: one half as wide must save 9% of the area.
_PRICE_OF_DETAIL = -0.14
#: The grid ends this far beyond the radius that holds 99% of the weight.
_MARGIN = 1.35
#: The height of a bell that is added to the density, in units of a kernel that holds all the weight.
_FAINT = 1e-4
_FEWEST_EFFECTIVE = 10
#: Beyond this rank correlation a sample is a line, which has no contours.
_COLLAPSED = 0.9995


def fills_a_plane(values: Array, weights: Array) -> bool:
    """Whether (n, 2) `values` are enough for contours, and have not collapsed on to a curve."""
    if effective_size(weights) < _FEWEST_EFFECTIVE:
        return False
    if not np.diff(weighted_quantiles(values, weights, [0.25, 0.75]), axis=0).all():
        return False
    # Ranks, because a derived parameter bends the line.
    covariance = np.cov(values.argsort(axis=0).argsort(axis=0).T, aweights=weights)
    return bool(abs(covariance[0, 1]) < _COLLAPSED * np.sqrt(covariance[0, 0] * covariance[1, 1]))


def _log_with_bell(smooth: Array, normal: Array) -> Array:
    """Where the kernels reach nothing, a faint bell still says which points lie further out."""
    return np.log(np.maximum(smooth, 0) + _FAINT * np.exp(-(normal**2).sum(axis=-1) / 2) + 1e-300)


class Regions:
    """A smooth density of an (n, 2) sample that `fills_a_plane`, inside (2, 2) `bounds` with a row a parameter.

    Attributes
    ----------
    mesh, log_density
        A curved (cells, cells, 2) grid of parameters, and the log of the unnormalised density on it.
    """

    def __init__(self, values: Array, weights: Array, bounds: Array) -> None:
        # A particle's copies, as a Markov chain makes them, must be left out with it.
        values, copy_of = np.unique(values, axis=0, return_inverse=True)
        self._weights = weights = np.bincount(copy_of.ravel(), weights) / weights.sum()
        self._bounds, self._frame = bounds, Frame.fit(values, weights)
        normal = self._frame.to_normal(values)
        self._reach = _MARGIN * weighted_quantiles(np.hypot(*normal.T)[:, None], weights, [0.99]).item()
        axis = np.linspace(-self._reach, self._reach, _CELLS)
        grid = np.stack(np.meshgrid(axis, axis, indexing="ij"), axis=-1)
        self.mesh, log_area = self._frame.from_normal(grid), self._frame.log_area(grid)
        particles_log_area = self._frame.log_area(normal)
        allowed = self._allows(self.mesh)
        cells, portions = self._neighbours(normal)
        counts = np.bincount(cells.ravel(), (portions * weights).ravel(), _CELLS**2).reshape(_CELLS, _CELLS)
        least = np.inf
        silverman = effective_size(weights) ** (-1 / 6) / (axis[1] - axis[0])
        for width in np.maximum(_WIDTHS * silverman, _NARROWEST):
            kernel = np.exp(-0.5 * (np.subtract.outer(np.arange(_CELLS), np.arange(_CELLS)) / width) ** 2)
            # Over the part of each kernel that lies within the bounds, so that a contour can end on one.
            room = kernel @ allowed @ kernel / np.outer(*[kernel.sum(axis=0)] * 2) + 1e-4
            smooth = kernel @ counts @ kernel
            own = np.kron(kernel[:2, :2], kernel[:2, :2]) @ portions * weights
            others = (portions * (smooth.flat[cells] - own) / room.flat[cells]).sum(axis=0)
            # Smoothing adds the kernel's variance to a standard normal's. This power takes it off again.
            sharpening = 1 + (width * (axis[1] - axis[0])) ** 2
            at_particles = sharpening * _log_with_bell(others, normal) - particles_log_area
            log_density = sharpening * _log_with_bell(smooth / room, grid) - log_area
            log_density[[0, -1]] = log_density[:, [0, -1]] = log_density.min()  # Closes every contour.
            levels = self._levels(at_particles, SHARES)
            areas = [np.exp(log_area[allowed & (log_density >= level)]).sum() for level in levels]
            if (cost := np.sqrt(np.prod(areas)) * width**_PRICE_OF_DETAIL) < least:
                least, self.log_density, self._at_particles = cost, log_density, at_particles

    def _allows(self, values: Array) -> Array:
        return np.asarray(((values >= self._bounds[:, 0]) & (values <= self._bounds[:, 1])).all(axis=-1))

    def _neighbours(self, normal: Array) -> tuple[Array, Array]:
        """The (4, n) flat indices of the cells about each point, and its portion in each: none off the grid."""
        place = (normal / self._reach + 1) * (_CELLS - 1) / 2
        corner = np.floor(place).clip(0, _CELLS - 2).astype(int)
        x, y = (place - corner).T
        portions = np.array([(1 - x) * (1 - y), (1 - x) * y, x * (1 - y), x * y])
        cells = corner @ [_CELLS, 1] + np.array([[0], [1], [_CELLS], [_CELLS + 1]])
        return cells, portions * (abs(normal) <= self._reach).all(axis=1)

    def _levels(self, at_particles: Array, shares: Sequence[float]) -> Array:
        return weighted_quantiles(at_particles[:, None], self._weights, [1 - share for share in shares])[:, 0]

    def levels(self, shares: Sequence[float] = SHARES) -> Array:
        """Return the values of `log_density` above which these shares of the posterior lie."""
        return self._levels(self._at_particles, shares)

    def extent(self, share: float, margin: float = 0) -> Array:
        """Return the (2, 2) range of the region that holds `share`, widened by `margin` times its size."""
        log_density = np.where(self._allows(self.mesh), self.log_density, -np.inf)
        inside = self.mesh[log_density >= min(self.levels([share])[0], log_density.max())]
        room = margin * np.ptp(inside, axis=0)
        return np.array([inside.min(axis=0) - room, inside.max(axis=0) + room]).clip(*self._bounds.T).T

    def log_density_at(self, values: Array) -> Array:
        """Interpolate `log_density` to (n, 2) points. It is -inf where the posterior does not reach."""
        cells, portions = self._neighbours(self._frame.to_normal(values))
        found = (portions * self.log_density.flat[cells]).sum(axis=0)
        return np.where(portions.any(axis=0) & self._allows(values), found, -np.inf)
