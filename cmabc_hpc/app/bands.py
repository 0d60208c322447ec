"""The range of the model over a posterior, stored so that the analysis can draw it without the model."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from cmabc_analysis import open_result
from cmabc_analysis.statistics import LEVELS
from cmabc_hpc.core.arrays import Array
from cmabc_hpc.methods.probes import pooled_mean
from cmabc_hpc.methods.problem import Problem, RunKey
from cmabc_hpc.parallel.pool import Pool

if TYPE_CHECKING:
    from cmabc_hpc.app.job import Job


def model_band(problem: Problem, samples: Array, weights: Array, pool: Pool) -> Array | None:
    """Return the (5, p) quantiles of the model over a posterior, or None if it has no value there."""
    model = problem.model
    count = 400 if model.block_size and problem.size < 5000 else 64
    chosen = weights.cumsum()[:-1].searchsorted((np.arange(count) + 0.5) / count)
    theta = samples[chosen, : len(problem.parameters.free)]
    means = pooled_mean(model, pool, theta)
    means = means[np.isfinite(means).all(axis=1)]
    return np.quantile(means, LEVELS, axis=0) if len(means) else None


def store_bands(problem: Problem, method: str, job: Job) -> None:
    """Add a row to the "bands" table for replicate 0 of each cell. A simulator has no mean, so it gets none."""
    if problem.model.makes_noise:
        return
    job.store.flush()
    done = job.store.done("bands")
    for run in open_result(job.store.folder).runs(method=method, replicate=0):
        key = RunKey(run.method, run.covariance, run.distance, run.n_s, 0)
        if key in done or (samples := run.samples) is None or (weights := run.weights) is None:
            continue
        if (band := model_band(problem, samples, weights, job.pool)) is not None:
            job.store.add("bands", key._asdict() | {"band": band})
