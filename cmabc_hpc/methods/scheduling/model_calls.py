"""Model calls that a study makes outside its runs, spread over the pool."""

from __future__ import annotations

import math
import time

import numpy as np

from cmabc_hpc.core.arrays import Array, cut_rows
from cmabc_hpc.core.streams import stream
from cmabc_hpc.models.base import Model, means_of_rows
from cmabc_hpc.parallel.pool import Pool
from cmabc_hpc.stats.derivatives import differentiate, drive


def pooled_mean(model: Model, pool: Pool, theta: Array) -> Array:
    """Return the model's means. A vectorized model's blocks never depend on the pool, as its rounding would."""
    step = model.block_size or math.ceil(len(theta) / (4 * pool.workers))
    parts = [range(start, start + step) for start in range(0, len(theta), step)]
    found = dict(pool.map(means_of_rows, parts, model, theta))
    return np.concatenate([found[part] for part in parts])


def _probe(model: Model, part: str) -> tuple[Array, float]:
    """Return the model's value or derivatives at the fiducial point, and the seconds that it took."""
    theta = model.parameters.fiducial
    start = time.perf_counter()
    if model.makes_noise:
        value = model.simulate(theta, rng=stream("probe"))
    else:
        value = model.jacobian(theta) if part == "jacobian" else model.mean(theta[None])[0]
    return value, time.perf_counter() - start


def _timed_call(model: Model, calls: list[Array], index: int) -> tuple[Array, float]:
    start = time.perf_counter()
    return model.mean(calls[index]), time.perf_counter() - start


def _probe_in_rounds(model: Model, pool: Pool) -> tuple[Array, Array, float]:
    """The value goes out with the first round of the derivatives, which saves a dear model a round."""
    fiducial = model.parameters.fiducial
    first_round: list[tuple[Array, float]] = []

    def mean(theta: Array) -> Array:
        if first_round:
            return pooled_mean(model, pool, theta)
        calls = [fiducial[None], *cut_rows(theta, model.separable_rows)]
        found = dict(pool.map(_timed_call, range(len(calls)), model, calls))
        first_round.extend(found[index] for index in sorted(found))
        return np.concatenate([means for means, _ in first_round[1:]])

    jacobian = drive(differentiate(fiducial, model.parameters.prior), mean)
    times = [seconds for _, seconds in first_round]
    # A vectorized model's calls differ in size, and the smallest is the one to know.
    return first_round[0][0][0], jacobian, min(times) if model.block_size else float(np.median(times))


def probe_model(model: Model, pool: Pool, *, with_jacobian: bool) -> tuple[Array, Array, float]:
    """Return the model's value and derivatives at the fiducial point, and the seconds of one call."""
    if with_jacobian and model.separable_rows:
        return _probe_in_rounds(model, pool)
    probes = dict(pool.map(_probe, ["value", "jacobian"][: 1 + with_jacobian], model))
    jacobian = probes["jacobian"][0] if with_jacobian else np.empty((0, 0))
    return probes["value"][0], jacobian, min(seconds for _, seconds in probes.values())
