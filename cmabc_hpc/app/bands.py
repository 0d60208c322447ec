"""The range of the model over a posterior, stored so that the analysis can draw it without the model."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from cmabc_analysis import open_result
from cmabc_analysis.statistics import LEVELS
from cmabc_hpc.methods.problem import Problem, RunKey
from cmabc_hpc.models.base import means_of_rows

if TYPE_CHECKING:
    from cmabc_hpc.app.job import Job


def store_bands(problem: Problem, method: str, job: Job) -> None:
    """Add a row to the "bands" table for replicate 0 of each cell. A simulator has no mean, so it gets none."""
    model = problem.model
    if model.makes_noise:
        return
    job.store.flush()
    done = job.store.done("bands")
    count = 400 if model.block_size and problem.size < 5000 else 64
    step = 1 if problem.call_seconds > 0.01 and not model.block_size else count
    for run in open_result(job.store.folder).runs(method=method, replicate=0):
        key = RunKey(run.method, run.covariance, run.distance, run.n_s, 0)
        if key in done or (samples := run.samples) is None or (weights := run.weights) is None:
            continue
        chosen = weights.cumsum()[:-1].searchsorted((np.arange(count) + 0.5) / count)
        theta = samples[chosen, : len(problem.parameters.free)]
        parts = [range(start, start + step) for start in range(0, count, step)]
        means = np.concatenate([rows for _, rows in job.pool.map(means_of_rows, parts, model, theta)])
        if len(means := means[np.isfinite(means).all(axis=1)]):
            job.store.add("bands", key._asdict() | {"band": np.quantile(means, LEVELS, axis=0)})
