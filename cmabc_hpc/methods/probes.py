"""Model calls that a study makes outside its runs, spread over the pool."""

from __future__ import annotations

import math
import time

import numpy as np

from cmabc_hpc.core.arrays import Array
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


def probe_model(model: Model, pool: Pool, *, with_jacobian: bool) -> tuple[Array, Array, float]:
    """Return the model's value and derivatives at the fiducial point, and the seconds of one call."""
    in_one_task = with_jacobian and bool(model.block_size)
    probes = dict(pool.map(_probe, ["value", "jacobian"][: 1 + in_one_task], model))
    jacobian = probes["jacobian"][0] if in_one_task else np.empty((0, 0))
    if with_jacobian and not in_one_task:
        calls = differentiate(model.parameters.fiducial, model.parameters.prior)
        jacobian = drive(calls, lambda theta: pooled_mean(model, pool, theta))
    return probes["value"][0], jacobian, min(seconds for _, seconds in probes.values())
