"""Coordinates in which a sample of two parameters is near a standard normal, and so easy to smooth."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Polynomial

from cmabc_analysis.posterior.statistics import Array, effective_size, weighted_quantiles

_DEGREES_OF_FREEDOM = np.geomspace(0.7, 200, 40)
#: A sample is straightened if that leaves less than this share of its width.
_WORTH_BENDING = 0.85
#: No shape is fitted across a gap of this share of a column's range: it parts two modes, or lies in a long tail.
_WIDEST_GAP = 0.14
_FITTING_STEPS = 15
#: Fewer effective samples do not show a skew or a bend.
_FEWEST_FOR_SHAPE = 60
#: A column is skewed if one side of its central 80% is this many times the other.
_SKEWED = 1.3
#: Keeps the far corners of a grid finite.
_LARGEST_LOG = 40


def _is_one_body(values: Array, weights: Array, share: float) -> bool:
    """Whether the central `share` of each column has no gap."""
    levels = np.arange(-share / 2, share / 2 + 1e-9, 0.025) + 0.5
    steps = np.diff(weighted_quantiles(values, weights, levels.tolist()), axis=0)
    return effective_size(weights) > _FEWEST_FOR_SHAPE and bool(
        (steps <= _WIDEST_GAP * steps.sum(axis=0)).all()
    )


@dataclass(frozen=True, eq=False)
class _Skew:
    """For each `skewed` column, a logarithm about `origin`. It turns linear within `softness` of that."""

    skewed: Array
    origin: Array
    softness: Array

    @classmethod
    def fit(cls, values: Array, weights: Array, is_wanted: bool) -> _Skew:
        low, middle, high = weighted_quantiles(values, weights, [0.1, 0.5, 0.9])
        below, above = middle - low, high - middle
        short, long = np.minimum(below, above), np.maximum(below, above)
        skewed = is_wanted & (long > _SKEWED * short) & (short > 0)
        # About this origin, the two sides are equal in the log.
        distance = np.where(skewed, below * above / np.where(skewed, above - below, 1), 0)
        return cls(skewed, middle - distance, np.where(skewed, short / 2, 1))

    def remove(self, values: Array) -> Array:
        return np.where(self.skewed, np.arcsinh((values - self.origin) / self.softness), values)

    def restore(self, even: Array) -> Array:
        return np.where(
            self.skewed, self.origin + self.softness * np.sinh(even.clip(-_LARGEST_LOG, _LARGEST_LOG)), even
        )

    def log_area(self, even: Array) -> Array:
        return (self.skewed * np.log(np.cosh(even.clip(-_LARGEST_LOG, _LARGEST_LOG)))).sum(axis=-1)


@dataclass(frozen=True, eq=False)
class _Bend:
    """The ridge of a banana, as a curve in the column `along`. Taking it off the other column keeps areas."""

    along: int
    curve: Polynomial

    @classmethod
    def fit(cls, values: Array, weights: Array) -> _Bend | None:
        """None for a sample that a curve does not follow markedly better than a line."""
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
class Frame:
    """Maps a skewed, bent t distribution with this centre, root of its shape and `freedom` onto a normal."""

    skew: _Skew
    bend: _Bend | None
    centre: Array
    root: Array
    freedom: float

    @classmethod
    def fit(cls, values: Array, weights: Array) -> Frame:
        """Find the coordinates for (n, 2) `values` and their (n,) `weights`."""
        skew = _Skew.fit(values, weights, _is_one_body(values, weights, 0.85))
        values = skew.remove(values)
        if bend := _Bend.fit(values, weights) if _is_one_body(values, weights, 0.95) else None:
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
        return cls(
            skew, bend, centre + scale * shift, size * scale[:, None] * root, _DEGREES_OF_FREEDOM[best]
        )

    def to_normal(self, values: Array) -> Array:
        """Map (..., 2) parameters to the coordinates in which they are near a standard normal."""
        even = self.skew.remove(values)
        straight = even - self.bend.offsets(even) if self.bend else even
        white = (straight - self.centre) @ np.linalg.inv(self.root).T
        squares = (white**2).sum(axis=-1, keepdims=True) / self.freedom + 1e-300
        return white * np.sqrt(np.log1p(squares) / squares)

    def _even(self, normal: Array) -> Array:
        squares = (normal**2).sum(axis=-1, keepdims=True) / self.freedom + 1e-300
        straight = self.centre + (normal * np.sqrt(np.expm1(squares) / squares)) @ self.root.T
        return straight + self.bend.offsets(straight) if self.bend else straight

    def from_normal(self, normal: Array) -> Array:
        """The inverse of `to_normal`."""
        return self.skew.restore(self._even(normal))

    def log_area(self, normal: Array) -> Array:
        """The log of the parameters' area for a unit of area about these points, but for a constant."""
        return (normal**2).sum(axis=-1) / self.freedom + self.skew.log_area(self._even(normal))
