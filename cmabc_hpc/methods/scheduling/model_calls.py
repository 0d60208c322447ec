"""Spreads calls of the model over the pool, so that their values do not depend on it."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from cmabc_hpc.core.arrays import Array, cut_rows
from cmabc_hpc.emulation import grid_calls
from cmabc_hpc.models.base import Model
from cmabc_hpc.models.fingerprint import fixed_points, value_at
from cmabc_hpc.parallel.pool import Pool, Shared
from cmabc_hpc.stats.derivatives import differentiate, drive

#: A task of this length makes its messages negligible, and still lets the workers end a round together.
_TASK_SECONDS = 0.05


def cut_into_tasks(model: Model, theta: Array, workers: int = 1, call_seconds: float = 0.0) -> list[Array]:
    """Cut rows of parameters into one part a worker, or into smaller parts if the calls take long.

    A vectorized model's rounding can depend on the rows of a call, so only cuts that it allows are made.
    """
    if not (rows := model.separable_rows):
        return cut_rows(theta, model.block_size)
    calls = min(len(theta) / (rows * workers), _TASK_SECONDS / max(call_seconds, 1e-9))
    return cut_rows(theta, rows * max(1, math.ceil(calls)))


class Timed(NamedTuple):
    """What a model gave, how long that took, and whether it called a grid of simulations for it."""

    values: Array
    seconds: float
    uses_grid: bool


def _timed(function: Callable[[Array], Array], theta: Array) -> Timed:
    start = time.perf_counter()
    values, trace = grid_calls.traced(function, theta)
    return Timed(values, time.perf_counter() - start, bool(trace.calls))


def timed_mean(model: Model, theta: Array) -> Timed:
    """A pool task: the model's means."""
    return _timed(model.mean, theta)


class PooledModel:
    """Calls a model on the pool's workers, which keep their copy until the ``with`` block ends."""

    def __init__(self, model: Model, pool: Pool, call_seconds: float) -> None:
        self.model, self.pool, self.call_seconds = model, pool, call_seconds
        self._shared = Shared(model)

    def __enter__(self) -> PooledModel:
        return self

    def __exit__(self, *_: object) -> None:
        self.pool.release(self._shared)

    def timed(self, parts: list[Array]) -> list[Timed]:
        """Return `timed_mean` of each part, in order."""
        waiting, found = list(enumerate(parts))[::-1], {}
        for _ in parts:
            while waiting and self.pool.idle():
                index, part = waiting.pop()
                self.pool.submit(index, timed_mean, self._shared, part)
            finished = self.pool.wait()
            found[finished.tag] = finished.result
        return [found[index] for index in range(len(parts))]

    def mean(self, theta: Array) -> Array:
        """Map (n, d) parameters to (n, p) means."""
        parts = cut_into_tasks(self.model, theta, self.pool.workers, self.call_seconds)
        return np.concatenate([each.values for each in self.timed(parts)])


def _probe(model: Model, points: Array, row: int | None) -> Timed:
    """Return the value at a row of `points`, or with None the derivatives at the first."""
    return _timed(model.jacobian, points[0]) if row is None else _timed(partial(value_at, model), points[row])


def _probe_in_rounds(model: Model, points: Array, pool: Pool) -> tuple[Array, Array, float]:
    """The values go out with the first round of the derivatives, which saves an expensive model a round."""
    first_round: list[Timed] = []

    def mean(theta: Array) -> Array:
        if first_round:
            return pooled.mean(theta)
        first_round.extend(pooled.timed([*cut_rows(points, 1), *cut_into_tasks(model, theta, len(theta))]))
        times = [each.seconds for each in first_round]
        # A vectorized model's calls differ in size, and the smallest is the one to know.
        pooled.call_seconds = min(times) if model.block_size else float(np.median(times))
        return np.concatenate([each.values for each in first_round[len(points) :]])

    with PooledModel(model, pool, math.inf) as pooled:
        jacobian = drive(differentiate(points[0], model.parameters.prior), mean)
    model.uses_grid |= any(each.uses_grid for each in first_round)
    return np.concatenate([each.values for each in first_round[: len(points)]]), jacobian, pooled.call_seconds


def probe_model(model: Model, pool: Pool, *, with_jacobian: bool) -> tuple[Array, Array, float]:
    """Return the model's values at its `fixed_points`, its derivatives at the first, and the seconds of a call.

    These calls also settle `Model.uses_grid`.
    """
    points = fixed_points(model.parameters)
    if with_jacobian and model.separable_rows:
        return _probe_in_rounds(model, points, pool)
    rows = range(len(points))
    probes = dict(pool.map(_probe, [*rows, None] if with_jacobian else rows, model, points))
    model.uses_grid |= not model.makes_noise and any(each.uses_grid for each in probes.values())
    jacobian = probes[None].values if with_jacobian else np.empty((0, 0))
    return (
        np.array([probes[row].values for row in rows]),
        jacobian,
        min(each.seconds for each in probes.values()),
    )


def _full_part(model: Model, parts: list[Array], index: int) -> Array:
    return model.mean_and_outputs(parts[index])


def each_full_part(model: Model, pool: Pool, theta: Array) -> Iterator[tuple[slice, Array]]:
    """Yield slices of `theta` and `Model.mean_and_outputs` there, as the calls of an expensive model return."""
    step = model.separable_rows or model.block_size
    parts = cut_rows(theta, step)
    for index, rows in pool.map(_full_part, range(len(parts)), model, parts):
        yield slice(index * step, (index + 1) * step), rows


def full_rows(model: Model, pool: Pool, theta: Array) -> Array:
    """Return `Model.mean_and_outputs`, from calls that all go out at once."""
    return np.vstack(
        [rows for _, rows in sorted(each_full_part(model, pool, theta), key=lambda part: part[0].start)]
    )
