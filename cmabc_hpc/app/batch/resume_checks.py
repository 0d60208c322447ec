"""Checks that new runs continue the stored ones, although the study and its data files are the same.

A later release may read a file more rightly, or a library compute the model differently, and both are refused.
A change to the user's own code gets a warning, since that is how a model that fails somewhere is mended.
"""

from __future__ import annotations

import json
import math
from operator import methodcaller

import numpy as np

from cmabc_analysis import Result, open_result
from cmabc_hpc.app.batch.job import Job
from cmabc_hpc.app.batch.model_bands import model_band
from cmabc_hpc.core.arrays import Array
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.core.notes import Note
from cmabc_hpc.methods.problem import DatasetKey, Problem, RunKey
from cmabc_hpc.models.base import Model

#: Stored data agree with the files' to rounding. A retrained emulator may move the model by this share of its
#: 68% range over a posterior, plus this share of its size.
_ROUNDING, _OF_RANGE, _OF_SIZE = 1e-6, 0.1, 1e-3


def _differs(stored: Array, now: Array) -> bool:
    return stored.shape != now.shape or not np.allclose(stored, now, rtol=_ROUNDING, atol=0)


def _changed_data(problem: Problem, result: Result, key: DatasetKey) -> str | None:
    stored, data = result.dataset(*key), problem.data
    if data.observed is not None and _differs(stored.observation, data.observed):
        return "the observation is read"
    if data.simulations is None or stored.factor is None:
        return None
    is_same = not _differs(np.sum(stored.factor**2, axis=0), problem.estimate(key).variances)
    return None if is_same else "the simulations are read"


def _changed_model(problem: Problem, result: Result, job: Job) -> str | None:
    """A user's own model may be mended in a folder, and its files' checksums tell of that."""
    if problem.study.model.kind not in ("lensing", "quadratic") or not problem.model.block_size:
        return None
    for key, row in list(job.store.rows("bands").items())[:1]:
        for run in result.runs(**RunKey(*key)._asdict()):
            assert run.samples is not None and run.weights is not None
            now = model_band(problem, run.samples, run.weights, job.pool)
            _, low, median, high, _ = row["band"]
            allowed = _OF_RANGE * (high - low) + _OF_SIZE * np.abs(median)
            if now is None or now.shape != row["band"].shape or np.any(np.abs(now[2] - median) > allowed):
                return "the model, with its windows and n(z), is computed"
    return None


def _refusal(change: str, job: Job) -> str:
    return (
        f"{change} differently than when the runs in {job.store.folder} were made, perhaps by another version. "
        "They stay as they are. Start afresh in another folder, with --out."
    )


def check_continuity(problem: Problem, job: Job) -> None:
    """Raise InputError unless the prepared `problem` gives the numbers that the folder's runs were made from."""
    result, done = open_result(job.store.folder), job.store.done("datasets")
    # Simulations that are read in another number give other keys, so a stored one is taken if it can be made.
    real = problem.data.simulations
    usable = math.inf if real is None else len(real) - (problem.data.observed is None)
    key = next((DatasetKey(*key) for key in sorted(done) if key[1] <= usable), None)
    if key is None and done:
        raise InputError(_refusal("the simulations are read", job))
    if change := (key and _changed_data(problem, result, key)) or _changed_model(problem, result, job):
        raise InputError(_refusal(change, job))


def remember_sources(model: Model, job: Job, *, has_earlier_runs: bool) -> None:
    """Call it once the model has run: a worker then also knows the modules that it imports only when called."""
    if not (files := model.sources()):
        return
    # A task of this module would make the worker import the store.
    [(_, on_worker)] = job.pool.map(methodcaller("sources"), [model])
    files = on_worker | files
    stored = job.store.arrays("sources")
    earlier, changed = json.loads(stored.get("checksums", "{}")), json.loads(stored.get("changed", "[]"))
    if not has_earlier_runs:
        earlier, changed = {}, []
    changed = sorted({*changed, *(name for name in files if earlier.get(name, files[name]) != files[name])})
    record = {"checksums": json.dumps(earlier | files, sort_keys=True), "changed": json.dumps(changed)}
    if record != stored:
        job.store.save_arrays("sources", record)
    if changed:
        job.notes.tell(
            Note.warning(
                f"{', '.join(changed)} changed after some of this result was computed. Unless the model's "
                "values are the same, it mixes two models: start again with another --out."
            )
        )
