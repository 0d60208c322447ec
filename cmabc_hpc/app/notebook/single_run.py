"""Makes one run of a problem on this machine, with no MPI and no files."""

from __future__ import annotations

import importlib
import numbers
import os
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from functools import cache, partial
from typing import Any

from cmabc_analysis import Run
from cmabc_analysis.results.memory import MemoryResult
from cmabc_hpc.app.assemble import prepare_problem
from cmabc_hpc.app.batch.inference import describe_model, describe_problem, study_header, study_notes
from cmabc_hpc.app.batch.model_bands import model_band
from cmabc_hpc.app.notebook.posterior import Posterior
from cmabc_hpc.app.notebook.progress import progress_bar
from cmabc_hpc.app.notebook.stored_run import Origin
from cmabc_hpc.core.arrays import Record
from cmabc_hpc.core.errors import InputError, JobError
from cmabc_hpc.core.notes import Note, Notes
from cmabc_hpc.methods import METHODS
from cmabc_hpc.methods.datasets import dataset_row
from cmabc_hpc.methods.emulator.runs import Runner
from cmabc_hpc.methods.memory_job import MemoryJob
from cmabc_hpc.methods.problem import Problem, RunKey
from cmabc_hpc.models.fingerprint import change_since, fixed_points, take_fingerprint
from cmabc_hpc.parallel.pool import Pool
from cmabc_hpc.parallel.serial import SerialPool

#: A model that takes longer a call gives its band at once, on the pool. A cheaper one only if it is wanted.
_EXPENSIVE_SECONDS = 0.01
_MOST_WORKERS = 1024


@cache
def _libraries() -> Any:
    from threadpoolctl import ThreadpoolController

    importlib.import_module("scipy.linalg")  # It has a BLAS of its own.
    return ThreadpoolController()


@contextmanager
def _open_pool(workers: int, method: str) -> Iterator[Pool]:
    """BLAS gets one thread here as on every worker and rank, because the number of threads changes its rounding."""
    if (
        isinstance(workers, bool)
        or not isinstance(workers, numbers.Integral)
        or not 1 <= workers <= _MOST_WORKERS
    ):
        raise InputError(f"workers = {workers!r} must be a number of processes, such as {os.cpu_count()}.")
    with (
        nullcontext() if os.environ.get("OMP_NUM_THREADS") else _libraries().limit(limits=1, user_api="blas")
    ):
        if workers == 1:
            yield SerialPool()
            return
        from cmabc_hpc.parallel.processes import ProcessPool

        pool, status = ProcessPool(int(workers), [METHODS[method]]), JobError.exit_status
        try:
            yield pool
            status = 0
        finally:
            pool.close(status)


def _differs_here(problem: Problem) -> bool:
    """Whether the model now gives other values in this process than when the problem was prepared."""
    model, points, pool = problem.model, fixed_points(problem.parameters), SerialPool()
    return bool(change_since(problem.fingerprint, take_fingerprint(model, points, pool), model, points, pool))


def _check_copy(problem: Problem) -> None:
    """A worker imports modules afresh, and so lacks whatever the caller has set in them since."""
    if _differs_here(problem):
        raise InputError(
            "workers: the model gives other values in a new process than here, so it rests on something that "
            "was set after its module was imported, or that module was edited. Let the module set it up, "
            "restart Python, or leave out workers."
        )


def _band_if_unchanged(problem: Problem, run: Run) -> Record:
    """A notebook may since have changed or removed what the model reads. The report then lacks one figure."""
    with suppress(JobError):
        if not _differs_here(problem):
            return model_band(problem, run, SerialPool())
    return {}


def _add_band(origin: Origin, problem: Problem, pool: Pool) -> None:
    run = origin.run
    if not run.has_samples or problem.model.makes_noise:
        return
    if problem.call_seconds < _EXPENSIVE_SECONDS:
        origin.make_band = partial(_band_if_unchanged, problem)
    elif band := model_band(problem, run, pool):
        origin.result.tables["bands"] = [origin.key._asdict() | band]


def _show(say: Callable[[str], None], note: Note) -> None:
    if not note.is_warning:
        say(note.text)
        return
    # The warning is laid at the first line outside this package, which is the user's call.
    level, frame = 1, sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("cmabc_hpc."):
        level, frame = level + 1, frame.f_back
    warnings.warn(note.text, stacklevel=level)


def solve(
    problem: Problem, key: RunKey, *, workers: int, progress: bool | None, say: Callable[[str], None]
) -> Posterior:
    """Return the run that a job would store under `key`. `say` gets what a job's log would, but for warnings."""
    header, notes = study_header(problem, 1), Notes(partial(_show, say))
    # The files' notes come before the model's set-up, which can take minutes.
    notes.tell(*study_notes(problem))
    with _open_pool(workers, key.method) as pool, progress_bar("setting up", progress) as pool.progress:
        pool.tell = notes.tell
        problem = prepare_problem(problem, pool)
        if workers > 1:
            _check_copy(problem)
        arrays = {"model": describe_model(problem), "problem": describe_problem(problem)}
        arrays["fingerprint"] = dict.fromkeys(("first", "latest"), problem.fingerprint)
        notes.tell(*study_notes(problem))
        job = MemoryJob(pool)
        runner = Runner(problem, [key], job, uses_cache=False)
        runner.run(key.method, [key])
        problem = runner.problem
        record = key._asdict() | notes.attach(job.records[key])
        tables = {"runs": [record], "datasets": [dataset_row(problem, key.dataset)]}
        origin = Origin(MemoryResult(header, tables, arrays | job.store.named_arrays))
        _add_band(origin, problem, pool)
    for message in job.messages:
        say(message)
    posterior = Posterior._of(origin)
    notes.tell_of_run(posterior.warnings)
    return posterior
