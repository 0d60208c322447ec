"""The range of the model over a posterior, stored so that the analysis can draw it without the model."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from cmabc_analysis import Run, open_result
from cmabc_analysis.posterior.statistics import LEVELS
from cmabc_hpc.core.arrays import Array
from cmabc_hpc.methods.problem import Problem, RunKey
from cmabc_hpc.methods.scheduling.model_calls import PooledModel
from cmabc_hpc.parallel.pool import Pool

if TYPE_CHECKING:
    from cmabc_hpc.app.batch.job import Job


#: Points of a posterior that make its band. The smaller number is one round of calls on 64 ranks.
_POINTS, _FEW_POINTS = 400, 60


def _points(problem: Problem, samples: Array, weights: Array) -> Array:
    count = _POINTS if problem.model.block_size and problem.size < 5000 else _FEW_POINTS
    chosen = weights.cumsum()[:-1].searchsorted((np.arange(count) + 0.5) / count)
    return np.ascontiguousarray(samples[chosen, : len(problem.parameters.free)])


def _band(means: Array) -> Array | None:
    means = means[np.isfinite(means).all(axis=1)]
    return np.quantile(means, LEVELS, axis=0) if len(means) else None


def model_band(problem: Problem, samples: Array, weights: Array, pool: Pool) -> Array | None:
    """Return the (5, p) quantiles of the model over a posterior, or None if it has no value there."""
    with PooledModel(problem.model, pool, problem.call_seconds) as model:
        return _band(model.mean(_points(problem, samples, weights)))


def _first_replicates(keys: list[RunKey], job: Job) -> list[Run]:
    """Return the runs `keys`, which are of one method, and perhaps others of its replicate 0."""
    if all(key in job.first_replicates for key in keys):
        return [Run(key._asdict() | job.first_replicates[key]) for key in keys]
    return open_result(job.store.folder).runs(method=keys[0].method, replicate=0)


def store_bands(problem: Problem, planned: list[RunKey], job: Job) -> None:
    """Add a row to the "bands" table for replicate 0 of each cell. A simulator has no mean, so it gets none."""
    if problem.model.makes_noise:
        return
    job.store.flush()
    done = job.store.done("bands")
    points = {}
    for run in _first_replicates([key for key in planned if not key.replicate and key not in done], job):
        key = RunKey(run.method, run.covariance, run.distance, run.n_s, 0)
        if key not in done and (samples := run.samples) is not None and (weights := run.weights) is not None:
            points[key] = _points(problem, samples, weights)
    # A row-wise model's cells go out together. A vectorized one's rounding would then depend on which are left.
    groups = [list(points)] if points and not problem.model.block_size else [[key] for key in points]
    with PooledModel(problem.model, job.pool, problem.call_seconds) as model:
        for keys in groups:
            means = model.mean(np.concatenate([points[key] for key in keys]))
            for key, part in zip(keys, np.split(means, len(keys)), strict=True):
                if (band := _band(part)) is not None:
                    job.store.add("bands", key._asdict() | {"band": band})
