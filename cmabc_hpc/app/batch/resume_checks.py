"""Checks that new runs continue the stored ones, although the study and its data files are the same.

A later release may read a file more rightly, and the model may change with a module, a table or a library. Runs
under way then start again. Finished ones are not extended, unless the change is too small to move them.
"""

from __future__ import annotations

import json
import math
from operator import methodcaller

import numpy as np

from cmabc_analysis import open_result
from cmabc_hpc.app.batch.job import Job
from cmabc_hpc.app.batch.model_bands import model_band
from cmabc_hpc.core.arrays import Array
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.core.notes import Note
from cmabc_hpc.core.words import listing
from cmabc_hpc.methods.problem import DatasetKey, Problem, RunKey
from cmabc_hpc.models.base import Model
from cmabc_hpc.models.fingerprint import ROUNDING, SERIOUS, change_since, fixed_points

#: A retrained emulator may move the model by this share of its 68% range over a posterior.
_OF_RANGE = 0.1

#: A model that takes longer a call is not run over a stored posterior.
_QUICK_SECONDS = 0.1


def _differs(stored: Array, now: Array) -> bool:
    return stored.shape != now.shape or not np.allclose(stored, now, rtol=ROUNDING, atol=0)


def _changed_data(problem: Problem, job: Job) -> str:
    """Say what is read differently than when the stored datasets were made, if anything is."""
    data = problem.data
    if not (done := job.store.done("datasets")):
        return ""
    # Simulations that are read in another number give other keys, so a stored one is taken if it can be made.
    usable = math.inf if data.simulations is None else len(data.simulations) - (data.observed is None)
    if (key := next((DatasetKey(*key) for key in sorted(done) if key[1] <= usable), None)) is None:
        return "the simulations are read"
    stored = open_result(job.store.folder).dataset(*key)
    if data.observed is not None and _differs(stored.observation, data.observed):
        return "the observation is read"
    if data.simulations is None or stored.factor is None:
        return ""
    is_same = not _differs(np.sum(stored.factor**2, axis=0), problem.estimate(key).variances)
    return "" if is_same else "the simulations are read"


def _moves_over_posterior(problem: Problem, job: Job) -> bool | None:
    """Whether the model has moved over a stored posterior. None if there is none, or that would take long."""
    if problem.model.block_size or problem.call_seconds < _QUICK_SECONDS:
        for key, row in list(job.store.rows("bands").items())[:1]:
            for run in open_result(job.store.folder).runs(**RunKey(*key)._asdict()):
                now = model_band(problem, run, job.pool).get("band")
                if now is None or now.shape != row["band"].shape:
                    return True
                _, low, median, high, _ = row["band"]
                allowed = _OF_RANGE * (high - low) + SERIOUS * np.abs(median)
                return bool(np.any(np.abs(now[2] - median) > allowed))
    return None


def _change(stored: Array, problem: Problem, job: Job) -> float:
    return change_since(
        stored, problem.fingerprint, problem.model, fixed_points(problem.parameters), job.pool
    )


def _refusal(change: str, job: Job, cause: str = "perhaps by another version") -> InputError:
    return InputError(
        f"{change} differently than when the runs in {job.store.folder} were made, {cause}. "
        "They stay as they are. Undo the change, or start afresh in another folder with --out."
    )


def _checksums(model: Model, job: Job) -> dict[str, str]:
    if not (files := model.sources()):
        return {}
    # A worker also knows the modules that the model imports only when it is called. A task of this module would
    # make it import the store.
    [(_, on_worker)] = job.pool.map(methodcaller("sources"), [model])
    return on_worker | files


def _edited(files: dict[str, str], job: Job) -> list[str]:
    earlier = json.loads(job.store.arrays("sources").get("checksums", "{}"))
    return [name for name in files if earlier.get(name, files[name]) != files[name]]


def _check_finished_runs(problem: Problem, job: Job, change: float | None) -> None:
    """`change` is that of the fingerprint since the first run. The folders of earlier releases have none."""
    if change == 0:
        return
    moves, files = _moves_over_posterior(problem, job), _checksums(problem.model, job)
    cause = "perhaps by another version of this package or of a library"
    if edited := _edited(files, job):
        cause = f"since {listing(edited)} changed"
    elif files:
        cause = "perhaps since a file that it reads or a library has changed"
    if change is None:
        # The jitter of a user's model is then unknown, so a doubt is no reason to refuse.
        is_serious = bool(moves) and problem.study.model.kind in ("lensing", "quadratic")
    else:
        is_serious = change > SERIOUS if moves is None else moves
    if is_serious:
        raise _refusal("the model is computed", job, cause)
    if (moves or (change and files)) and not edited:  # `remember_sources` warns of an edit.
        job.notes.tell(
            Note.warning(
                f"the model gives other values than when some of this result was computed, {cause}. "
                "The result mixes two models: to be safe, start again with another --out."
            )
        )


def remember_sources(model: Model, job: Job) -> None:
    """Store the checksums of the user's code, and warn of any that changed. Its values elsewhere may have too."""
    if not (files := _checksums(model, job)):
        return
    stored = job.store.arrays("sources")
    changed = sorted({*json.loads(stored.get("changed", "[]")), *_edited(files, job)})
    checksums = json.loads(stored.get("checksums", "{}")) | files
    record = {"checksums": json.dumps(checksums, sort_keys=True), "changed": json.dumps(changed)}
    if record != stored:
        job.store.save_arrays("sources", record)
    if changed:
        job.notes.tell(
            Note.warning(
                f"{', '.join(changed)} changed after some of this result was computed. Unless the model's "
                "values are the same, it mixes two models: start again with another --out."
            )
        )


def _warn_of_exact_grids(problem: Problem, job: Job) -> None:
    """Releases before 0.3 took a grid for exact."""
    if not problem.model.uses_grid:
        return
    if any("freedom" not in run for run in open_result(job.store.folder).runs(method="abc-calibrated")):
        job.notes.tell(
            Note.warning(
                "some stored runs were made by a version that left out the grid's own error, so their intervals "
                "are too narrow. Start again with another --out."
            )
        )


def check_continuity(problem: Problem, job: Job, *, has_runs: bool) -> None:
    """Make sure that all which the folder keeps came from the prepared `problem`, or raise InputError."""
    store = job.store
    stored, data_change = store.arrays("fingerprint"), _changed_data(problem, job)
    change = _change(stored["latest"], problem, job) if stored else None
    first = stored["first"] if stored and has_runs else problem.fingerprint
    if has_runs:
        if data_change:
            raise _refusal(data_change, job)
        _warn_of_exact_grids(problem, job)
        has_drifted = stored and not np.array_equal(first, stored["latest"], equal_nan=True)
        _check_finished_runs(problem, job, _change(first, problem, job) if has_drifted else change)
    is_under_way = bool(job.unfinished) or (not has_runs and store.has_arrays("likelihood"))
    if change or data_change:
        if is_under_way:
            job.say("The model or the data have changed, so the runs that were under way start again.")
        for key in list(job.unfinished):
            job.forget_unfinished(key)
        store.remove_arrays("likelihood")
        job.save()
        if not has_runs:
            store.replace("datasets", [])
            store.remove_arrays("pilot")
    if not has_runs and (change or data_change or not is_under_way):
        store.remove_arrays("sources")
    # Last, so that a kill never leaves the new fingerprint beside the old model's numbers.
    if change != 0:
        store.save_arrays("fingerprint", {"first": first, "latest": problem.fingerprint})
    remember_sources(problem.model, job)
