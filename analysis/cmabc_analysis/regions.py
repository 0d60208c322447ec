"""Contours of a weighted sample of two parameters that enclose the share that they claim.

An ordinary kernel estimate breaks up in the tails of a t distribution: with one degree of freedom its 95% contour
holds under 90%. Here the sample is straightened and whitened, and its tails are drawn in, before it is smoothed.
The levels come from the particles' leave-one-out densities, so smoothing rounds a contour's shape without changing
what it holds.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Polynomial

from cmabc_analysis.statistics import Array, effective_size, weighted_quantiles

SHARES = (0.68, 0.95)

_CELLS = 128
#: Kernel widths, over Silverman's. A wider one would hide a skew; the last ones are for separate modes.
_WIDTHS = np.array([1.75, 1.2, 0.8, 0.5, 0.3, 0.18])
#: In cells: what the grid resolves.
_NARROWEST = 1.2
#: The kernel with the least area times width to this power wins: one half as wide must save 9% of the area.
_PRICE_OF_DETAIL = -0.14
_DEGREES_OF_FREEDOM = np.geomspace(0.7, 200, 40)
#: The grid ends this far beyond the radius that holds 99% of the weight.
_MARGIN = 1.35
#: The height of a bell that is added to the density, in units of a kernel that holds all the weight.
_FAINT = 1e-4
#: A sample is straightened if that leaves less than this share of its width.
_WORTH_BENDING = 0.85
#: No curve is fitted across a gap of this share of a column's range: it parts two modes, or lies in a long tail.
_WIDEST_GAP = 0.14
_FITTING_STEPS = 15
_FEWEST_EFFECTIVE, _FEWEST_FOR_BEND = 10, 60
#: Beyond this rank correlation a sample is a line, which has no contours.
_COLLAPSED = 0.9995


def fills_a_plane(values: Array, weights: Array) -> bool:
    if effective_size(weights) < _FEWEST_EFFECTIVE:
        return False
    if not np.diff(weighted_quantiles(values, weights, [0.25, 0.75]), axis=0).all():
        return False
    # Ranks, because a derived parameter bends the line.
    covariance = np.cov(values.argsort(axis=0).argsort(axis=0).T, aweights=weights)
    return bool(abs(covariance[0, 1]) < _COLLAPSED * np.sqrt(covariance[0, 0] * covariance[1, 1]))


@dataclass(frozen=True, eq=False)
class _Bend:
    """The ridge of a banana, as a curve in the column `along`. Taking it off the other column keeps areas."""

    along: int
    curve: Polynomial

    @classmethod
    def fit(cls, values: Array, weights: Array) -> _Bend | None:
        """None for a sample that a curve does not follow markedly better than a line."""
        steps = np.diff(weighted_quantiles(values, weights, np.linspace(0.025, 0.975, 39).tolist()), axis=0)
        if effective_size(weights) < _FEWEST_FOR_BEND or (steps > _WIDEST_GAP * steps.sum(axis=0)).any():
            return None
        best, found = _WORTH_BENDING, None
        ends = weighted_quantiles(values, weights, [0.005, 0.995])
        kept = ((values >= ends[0]) & (values <= ends[1])).all(axis=1)
        for along in (0, 1):
            x, y = values[:, along], values[:, 1 - along]
            # With `full`, a column of few distinct values draws no warning.
            line, curve = (
                Polynomial.fit(x[kept], y[kept], degree, w=np.sqrt(weights[kept]), full=True)[0]
                for degree in (1, 4)
            )
            straight, bent = weighted_quantiles(
                abs(np.column_stack([y - line(x), y - curve(x)])), weights, [0.68]
            )[0]
            if 0 < bent < best * straight:
                best, found = bent / straight, cls(along, curve)
        return found

    def offsets(self, values: Array) -> Array:
        """Beyond the sample, the curve goes on straight."""
        x = values[..., self.along]
        inside, offsets = x.clip(*self.curve.domain), np.zeros(values.shape)
        offsets[..., 1 - self.along] = self.curve(inside) + self.curve.deriv()(inside) * (x - inside)
        return offsets


@dataclass(frozen=True, eq=False)
class _Frame:
    """Maps a bent t distribution with this centre, root of its shape and `freedom` onto a standard normal."""

    bend: _Bend | None
    centre: Array
    root: Array
    freedom: float

    @classmethod
    def fit(cls, values: Array, weights: Array) -> _Frame:
        if bend := _Bend.fit(values, weights):
            values = values - bend.offsets(values)
        low, centre, high = weighted_quantiles(values, weights, [0.25, 0.5, 0.75])
        scale = high - low
        scaled, shift, shape = (values - centre) / scale, np.zeros(2), np.eye(2)
        # The fit of a t distribution with two degrees of freedom, which tails cannot upset.
        for _ in range(_FITTING_STEPS):
            offsets = scaled - shift
            trust = weights / (2 + np.einsum("ij,ij->i", offsets @ np.linalg.inv(shape), offsets))
            shift, shape = trust @ scaled / trust.sum(), 4 * (offsets.T * trust) @ offsets + 1e-12 * np.eye(2)
        root = np.linalg.cholesky(shape)
        squares = (np.linalg.solve(root, (scaled - shift).T) ** 2).sum(axis=0)
        middle, far = weighted_quantiles(squares[:, None], weights, [0.5, 0.95])[:, 0]
        # A share q of a t distribution lies within a squared radius of nu ((1 - q)^(-2 / nu) - 1).
        t_middle, t_far = (
            _DEGREES_OF_FREEDOM * (rest ** (-2 / _DEGREES_OF_FREEDOM) - 1) for rest in (0.5, 0.05)
        )
        best = np.argmin(abs(np.log(t_far / t_middle * middle / far)))
        size = np.sqrt(middle / t_middle[best])
        return cls(bend, centre + scale * shift, size * scale[:, None] * root, _DEGREES_OF_FREEDOM[best])

    def to_normal(self, values: Array) -> Array:
        straight = values - self.bend.offsets(values) if self.bend else values
        white = (straight - self.centre) @ np.linalg.inv(self.root).T
        squares = (white**2).sum(axis=-1, keepdims=True) / self.freedom + 1e-300
        return white * np.sqrt(np.log1p(squares) / squares)

    def from_normal(self, normal: Array) -> Array:
        squares = (normal**2).sum(axis=-1, keepdims=True) / self.freedom + 1e-300
        straight = self.centre + (normal * np.sqrt(np.expm1(squares) / squares)) @ self.root.T
        return straight + self.bend.offsets(straight) if self.bend else straight

    def log_area(self, normal: Array) -> Array:
        """The log of the parameters' area for a unit of area about these points, but for a constant."""
        return (normal**2).sum(axis=-1) / self.freedom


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
        self._bounds, self._frame = bounds, _Frame.fit(values, weights)
        normal = self._frame.to_normal(values)
        self._reach = _MARGIN * weighted_quantiles(np.hypot(*normal.T)[:, None], weights, [0.99]).item()
        axis = np.linspace(-self._reach, self._reach, _CELLS)
        grid = np.stack(np.meshgrid(axis, axis, indexing="ij"), axis=-1)
        self.mesh, log_area = self._frame.from_normal(grid), self._frame.log_area(grid)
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
            at_particles = self._log_density(others, normal)
            log_density = self._log_density(smooth / room, grid)
            log_density[[0, -1]] = log_density[:, [0, -1]] = log_density.min()  # Closes every contour.
            levels = self._levels(at_particles, SHARES)
            areas = [np.exp(log_area[allowed & (log_density >= level)]).sum() for level in levels]
            if (cost := np.sqrt(np.prod(areas)) * width**_PRICE_OF_DETAIL) < least:
                least, self.log_density, self._at_particles = cost, log_density, at_particles

    def _log_density(self, smooth: Array, normal: Array) -> Array:
        """Where the kernels reach nothing, a faint bell still says which points lie further out."""
        bell = _FAINT * np.exp(-(normal**2).sum(axis=-1) / 2)
        return np.log(np.maximum(smooth, 0) + bell + 1e-300) - self._frame.log_area(normal)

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
