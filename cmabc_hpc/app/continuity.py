"""Refuses to add to runs that were made from other numbers, although the study and its files are the same.

That happens when a later release reads a file more rightly, or a library computes the model differently.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from cmabc_analysis import Result, open_result
from cmabc_hpc.app.bands import model_band
from cmabc_hpc.core.arrays import Array
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.methods.problem import DatasetKey, Problem, RunKey

if TYPE_CHECKING:
    from cmabc_hpc.app.job import Job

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
