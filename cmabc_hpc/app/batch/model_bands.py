"""The model over a posterior and at its best fit, stored so that the analysis can draw it without the model."""

from __future__ import annotations

import numpy as np

from cmabc_analysis import Run, open_result
from cmabc_analysis.posterior.statistics import LEVELS
from cmabc_hpc.app.batch.job import Job
from cmabc_hpc.core.arrays import Array, Record
from cmabc_hpc.methods.problem import Problem, RunKey
from cmabc_hpc.methods.scheduling.model_calls import PooledModel
from cmabc_hpc.parallel.pool import Pool

#: Points of a posterior that make its band. The smaller number is one round of calls on 64 ranks.
_POINTS, _FEW_POINTS = 400, 60


def _points(problem: Problem, run: Run) -> Array:
    """Points that stand for the run's posterior, and then its best fit if it has one."""
    assert run.samples is not None and run.weights is not None
    count = _POINTS if problem.model.block_size and problem.size < 5000 else _FEW_POINTS
    rows = run.samples[run.weights.cumsum()[:-1].searchsorted((np.arange(count) + 0.5) / count)]
    if run.best_fit is not None:
        rows = np.vstack([rows, run.best_fit])
    return np.ascontiguousarray(rows[:, : len(problem.parameters.free)])


def _columns(run: Run, means: Array) -> Record:
    best = {}
    if run.best_fit is not None:
        means, last = means[:-1], means[-1]
        best = {"best": last} if np.isfinite(last).all() else {}
    means = means[np.isfinite(means).all(axis=1)]
    return {"band": np.quantile(means, LEVELS, axis=0), **best} if len(means) else {}


def model_band(problem: Problem, run: Run, pool: Pool) -> Record:
    """Return the model's (5, p) quantiles over a posterior as "band", and the model at the best fit as "best".

    There is neither if the model has no value there.
    """
    with PooledModel(problem.model, pool, problem.call_seconds) as model:
        return _columns(run, model.mean(_points(problem, run)))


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
    runs = {}
    for run in _first_replicates([key for key in planned if not key.replicate and key not in done], job):
        if (
            key := RunKey(run.method, run.covariance, run.distance, run.n_s, 0)
        ) not in done and run.has_samples:
            runs[key] = run
    # A row-wise model's cells go out together. A vectorized one's rounding would then depend on which are left.
    groups = [list(runs)] if runs and not problem.model.block_size else [[key] for key in runs]
    with PooledModel(problem.model, job.pool, problem.call_seconds) as model:
        for keys in groups:
            points = [_points(problem, runs[key]) for key in keys]
            parts = np.split(model.mean(np.concatenate(points)), np.cumsum(list(map(len, points)))[:-1])
            for key, means in zip(keys, parts, strict=True):
                if columns := _columns(runs[key], means):
                    job.store.add("bands", key._asdict() | columns)
