"""Fills in the derived parameters that only the model can compute, such as a pipeline's sigma_8.

They are found after a run, at its final samples, since the regression moves those away from the model's calls.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from cmabc_hpc.core.arrays import Array, Record, cut_rows
from cmabc_hpc.core.streams import stream
from cmabc_hpc.emulation.gaussian_process import fit_process
from cmabc_hpc.methods.base import Job
from cmabc_hpc.methods.problem import Problem, RunKey
from cmabc_hpc.methods.scheduling.model_calls import full_rows

#: A fit stands in for further calls once its error at fresh samples is below this share of their scatter.
_TOLERANCE = 0.02

#: The first fit is to so many samples, plus so many for each parameter. One to more than the last costs too much.
_FEWEST, _A_PARAMETER, _MOST_FITTED = 20, 3, 1000


def _fitted(theta: Array, values: Array) -> Callable[[Array], Array]:
    centre, scale = values.mean(axis=0), values.std(axis=0)
    units = np.where(scale > 0, scale, 1)
    process = fit_process(theta, (values - centre) / units, np.ones(len(theta)), np.ones(len(scale)))
    return lambda points: centre + scale * process(points)


def outputs_at(theta: Array, compute: Callable[[Array], Array], *, rng: np.random.Generator) -> Array:
    """Return `compute` at each row of `theta`, from calls at as few of them as a checked fit needs.

    The fit also serves a sample at which `compute` has no value.
    """
    points, places = np.unique(theta, axis=0, return_inverse=True)
    order = rng.permutation(len(points))
    values = compute(points[order[: _FEWEST + _A_PARAMETER * theta.shape[1]]])
    while True:
        rows = np.flatnonzero(np.isfinite(values).all(axis=1))
        fit = _fitted(points[order[rows[:_MOST_FITTED]]], values[rows[:_MOST_FITTED]]) if len(rows) else None
        if len(values) == len(points):
            break
        fresh = points[order[len(values) : 2 * len(values)]]
        values = np.vstack([values, found := compute(fresh)])
        if fit and (has_value := np.isfinite(found).all(axis=1)).any():
            errors = np.sqrt(np.mean((found - fit(fresh))[has_value] ** 2, axis=0))
            if np.all(
                errors <= _TOLERANCE * np.nanstd(values, axis=0) + 1e-12 * np.nanmax(np.abs(values), axis=0)
            ):
                break
    table = (
        np.vstack([fit(block) for block in cut_rows(points, 4096)])
        if fit
        else np.empty((len(points), values.shape[1]))
    )
    called = order[: len(values)]
    table[called] = np.where(np.isfinite(values), values, table[called] if fit else np.nan)
    return table[places.ravel()]


def with_outputs(problem: Problem, key: RunKey, record: Record, job: Job) -> Record:
    """Return the record of a finished run, with the outputs at its samples and best fit. The pool must be idle."""
    if not problem.parameters.outputs or "samples" not in record:
        return record
    model, parameters, calls = problem.model, problem.parameters, []
    theta = np.ascontiguousarray(record["samples"][:, : len(parameters.free)])

    def compute(points: Array) -> Array:
        calls.append(len(points))
        return full_rows(model, job.pool, points)[:, problem.size :]

    if model.block_size:
        outputs = model.mean_and_outputs(theta)[:, problem.size :]
    else:
        outputs = outputs_at(theta, compute, rng=stream(problem.study.seed, *key, "outputs"))
    filled = {"samples": parameters.with_derived(theta, outputs)}
    if "best_parameters" in record:
        best = record["best_fit"][None]
        filled["best_parameters"] = parameters.with_derived(best, compute(best))[0]
    return record | filled | {"model_calls": record.get("model_calls", 0) + sum(calls)}


class RelayJob:
    """Stands in for a `Job`, but gives the finished runs to the function `finish`."""

    def __init__(self, job: Job, finish: Callable[[RunKey, Record], None]) -> None:
        self._job, self.pool, self.unfinished, self._finish = job, job.pool, job.unfinished, finish
        self.store, self.say, self.keep_unfinished = job.store, job.say, job.keep_unfinished

    @property
    def before_saving(self) -> Callable[[], Any]:
        """That of the real job, which is the one that saves."""
        return self._job.before_saving

    @before_saving.setter
    def before_saving(self, function: Callable[[], Any]) -> None:
        self._job.before_saving = function

    def finish(self, key: RunKey, record: Record) -> None:
        """Pass a finished run on."""
        self._finish(key, record)
