"""Follows a model's calls of grids, so that their errors and their limits reach it through any code on top of them.

The model is called again with one example of the error added to each grid's mean. The change in its value is that
example, as the data see it.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.core.errors import ModelError
from cmabc_hpc.stats.noise import NoisePart

if TYPE_CHECKING:
    from cmabc_hpc.emulation.grid_fit import GridFit

#: Maps (n, d) parameters to (n, p) means.
Mean = Callable[[Array], Array]

#: A run warns if this share of its posterior is off the grid: one side of the 68% interval then reaches there.
_MOST_OUTSIDE = 0.16

#: So many points of a posterior give that share to a few per cent.
_POINTS_CHECKED = 100

OFF_THE_GRID = (
    "a good part of the posterior lies outside the grid of simulations, where the model is extrapolated. "
    "Add nodes there, or narrow the prior to the grid."
)
UNRELATED = "the grid's means hardly follow its parameters. Do both have the same rows, in the same order?"


@dataclass
class _Trace:
    """What to add to each call of a grid, and the calls so far."""

    offsets: Sequence[Array | float] = ()
    calls: list[tuple[GridFit, Array]] = field(default_factory=list)


_trace: ContextVar[_Trace | None] = ContextVar("trace", default=None)


def call(grid: GridFit, points: Array) -> Array:
    """Return the grid's means at (n, d) `points`. Every use of a grid in a model goes through here."""
    means = grid(points)
    if (trace := _trace.get()) is not None:
        if len(trace.calls) < len(trace.offsets):
            means += trace.offsets[len(trace.calls)]
        trace.calls.append((grid, points.copy()))
    return means


def traced(mean: Mean, theta: Array, offsets: Sequence[Array | float] = ()) -> tuple[Array, _Trace]:
    """Return the model's means, and the calls of grids that went into them."""
    token = _trace.set(trace := _Trace(offsets))
    try:
        return mean(theta), trace
    finally:
        _trace.reset(token)


def noise_parts(mean: Mean, theta: Array, scatter: float = 0.0) -> list[NoisePart]:
    """Return the errors of the model's grids at one point, and `scatter` times the noise of one of their rows."""
    centre, trace = traced(mean, theta[None])
    if not np.isfinite(centre).all():
        return []
    own = [grid.noise_parts(points[0], scatter) for grid, points in trace.calls]
    parts = []
    for kind in range(max(map(len, own), default=0)):
        # Grids from one suite err together, so each gets the error of the same node at once.
        alike = [each[kind] if kind < len(each) else None for each in own]
        fewest = min(filter(None, alike), key=lambda part: len(part.factor))
        count, changes = len(fewest.factor), []
        for row in range(count):
            offsets = [
                part.factor[row] * math.sqrt(len(part.factor) / count) if part else 0.0 for part in alike
            ]
            changes.append(traced(mean, theta[None], offsets)[0][0] - centre[0])
        if not np.isfinite(changes).all():
            raise ModelError(
                "the model has no value once the grid's own error is added to the grid's mean. Leave out the "
                "points at which that error is as large as the mean, or transform the means before making the grid."
            )
        parts.append(replace(fewest, factor=np.array(changes)))
    return parts


def posterior_warnings(mean: Mean, theta: Array, weights: Array) -> Iterator[str]:
    """Warn if weighted samples of the parameters leave one of the model's grids, or a grid cannot be right."""
    places = (np.arange(_POINTS_CHECKED) + 0.5) / _POINTS_CHECKED * weights.sum()
    points: dict[GridFit, list[Array]] = {}
    for grid, rows in traced(mean, theta[weights.cumsum().searchsorted(places)])[1].calls:
        points.setdefault(grid, []).append(rows)
    if any(grid.is_outside(np.vstack(rows)).mean() > _MOST_OUTSIDE for grid, rows in points.items()):
        yield OFF_THE_GRID
    if not all(grid.follows_parameters() for grid in points):
        yield UNRELATED
