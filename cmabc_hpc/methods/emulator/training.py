"""Calls the model round by round, until its fit passes a check on the study's own runs, or cannot."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from cmabc_hpc.core.arrays import Array, Record
from cmabc_hpc.core.streams import stream
from cmabc_hpc.methods import method_module
from cmabc_hpc.methods.base import Job
from cmabc_hpc.methods.calibrated import metric_of
from cmabc_hpc.methods.emulator.calls import Calls
from cmabc_hpc.methods.emulator.check import Trial, thinned
from cmabc_hpc.methods.emulator.mocks import observations
from cmabc_hpc.methods.emulator.search import Proposal, first_design, propose
from cmabc_hpc.methods.emulator.surrogate import Surrogate, Target, worst
from cmabc_hpc.methods.guides import guide_function
from cmabc_hpc.methods.memory_job import MemoryJob
from cmabc_hpc.methods.problem import Problem, RunKey
from cmabc_hpc.models.emulated import EmulatedModel
from cmabc_hpc.parallel.pool import Pool

Result = TypeVar("Result")

#: The calls of the first round, of a later one and of a check: so many, and two more for each parameter.
_FIRST_ROUND, _LATER_ROUND, _CHECK = 12, 4, 10

#: The first round is repeated until this share of its number of calls has a value.
_ENOUGH_OF_FIRST = 0.75

#: A round is at least this share of the calls before it, so that a hard problem takes few rounds.
_GROWTH = 0.15

#: The calls at which to give up: so many, and so many for each parameter. That is a fraction of one direct run.
_BUDGET, _BUDGET_A_PARAMETER = 200, 40

#: A study of several runs has more to gain, and may take this many times the calls, up to what a fit can hold.
_MORE_FOR_SEVERAL, _MOST_CALLS = 3, 2000

#: The runs that a check tries, unless the study has more cells than that.
_TRIED_RUNS = 6

#: Rounds in a row in which this share of the calls near the posterior have no value end the training.
_VOID_ROUNDS, _VOID_SHARE = 2, 0.2

_VOID = "the posterior reaches a region where the model has no value"


class CannotEmulate(Exception):
    """The training has given up, for the reason in the message."""


@dataclass(frozen=True, eq=False)
class Trained:
    """A problem whose emulator has passed its check, and the typical whitened error that it made there."""

    problem: Problem
    fit: Surrogate
    error: float


def typical_calls(size: int) -> int:
    """Guess the calls that a smooth model of `size` parameters takes, to the nearest ten."""
    return round(30 + 8 * size + size**2 // 2, -1)


def _has_value(rows: Array, size: int) -> Array:
    return np.asarray(np.isfinite(rows[:, :size]).all(axis=1))


def _apply(function: Callable[..., Result], arguments: tuple[Any, ...]) -> Result:
    return function(*arguments)


def _on_worker(pool: Pool, function: Callable[..., Result], *arguments: Any) -> Result:
    """A fit can take many seconds, in which the master must go on answering."""
    [(_, result)] = pool.map(_apply, [arguments], function)
    return result


def _fit_and_propose(
    target: Target,
    calls: tuple[Array, Array],
    last: tuple[float, Array | None],
    size: int,
    key: tuple[int, int],
) -> tuple[Surrogate, Proposal]:
    fit = Surrogate(target, *calls, *last)
    return fit, propose(fit, size, stream(*key, "emulator search"))


def _tried_runs(keys: list[RunKey], rng: np.random.Generator) -> list[RunKey]:
    """Some replicates of each cell, which differ from check to check."""
    cells: dict[tuple[Any, ...], list[RunKey]] = {}
    for key in keys:
        cells.setdefault(key[:-1], []).append(key)
    each = max(1, _TRIED_RUNS // len(cells))
    return [cell[row] for cell in cells.values() for row in np.sort(rng.permutation(len(cell))[:each])]


def runs_in_memory(problem: Problem, keys: list[RunKey], pool: Pool) -> dict[RunKey, Record]:
    """Make runs without storing them or showing their progress, and return them in the order of `keys`."""
    job, progress = MemoryJob(pool), pool.progress
    pool.progress = lambda *_: None
    try:
        for name in dict.fromkeys(key.method for key in keys):
            method_module(name).execute(problem, [key for key in keys if key.method == name], job)
    finally:
        pool.progress = progress
    return {key: job.records[key] for key in keys}


def _whitening(problem: Problem, key: RunKey) -> Callable[[Array], Array]:
    """The weighting of the data in a run: by the true covariance, or else as the simulations suggest."""
    return (metric_of(problem, key.dataset) if key.n_s else problem.total_covariance(key.covariance)).whiten


def _trials(problem: Problem, keys: list[RunKey], pool: Pool) -> list[Trial]:
    size = len(problem.parameters.free)
    return [
        Trial(thinned(record, size), problem.observation(key.dataset), _whitening(problem, key))
        for key, record in runs_in_memory(problem, keys, pool).items()
        if "samples" in record and not record.get("unusable")
    ]


def _check(
    problem: Problem, fit: Surrogate, keys: list[RunKey], calls: Calls, job: Job, rng: np.random.Generator
) -> Trained | None:
    """Return the emulator if it passes. `problem.model` is the emulator of `fit`."""
    model, size = problem.model, problem.size
    assert isinstance(model, EmulatedModel)
    if not (trials := _trials(problem, _tried_runs(keys, rng), job.pool)):
        raise CannotEmulate("it gave no usable run")
    total = max(_CHECK + 2 * fit.target.size, int(_GROWTH / 2 * len(calls.theta)))
    parts = [trial.points(fit, max(4, -(-total // len(trials))), rng) for trial in trials]
    theta, rows = calls.make(np.vstack(parts))
    owners = np.repeat(np.arange(len(trials)), list(map(len, parts)))
    has_value = _has_value(rows, size)
    if not has_value.any() or any(trial.meets_void(fit, theta, ~has_value) for trial in trials):
        raise CannotEmulate(_VOID)
    theta, rows, owners = theta[has_value], rows[has_value], owners[has_value]
    fit.scale = fit.measured_scale(theta, rows[:, :size])
    groups = [(trial, owners == index) for index, trial in enumerate(trials) if index in owners]
    excess = np.vstack([trial.excess(fit, model.outputs, theta[own], rows[own]) for trial, own in groups])
    if not worst(excess) <= 1:
        return None
    weights = np.concatenate([trial.weights(fit, theta[own]) for trial, own in groups])
    model.errors = weights[:, None] * (rows[:, :size] - model.process(theta))
    return Trained(problem, fit, float(np.sqrt(np.sum(fit.target.whiten(model.errors) ** 2) / len(theta))))


def _call_proposal(fit: Surrogate, proposal: Proposal, calls: Calls) -> float:
    """Make the calls, and update the fit's `scale`. Return the share without a value near the posterior."""
    theta, rows = (part[: len(proposal.near)] for part in calls.make(np.vstack(proposal)))
    size = fit.target.observations.shape[1]
    if (has_value := _has_value(rows, size)).any():
        fit.scale = fit.measured_scale(theta[has_value], rows[has_value, :size])
    return np.count_nonzero(~has_value) / max(len(theta), 1)


def _emulated(problem: Problem, fit: Surrogate, exact: dict[bytes, Array], pool: Pool) -> Problem:
    outputs = _on_worker(pool, Surrogate.fit_outputs, fit) if problem.parameters.outputs else None
    if problem.parameters.outputs and not outputs:
        raise CannotEmulate("the model gives no value for some of its extra outputs")
    model = EmulatedModel(problem.model, fit.kriging.process, outputs, exact)
    is_poisson = problem.study.covariance.guide == "poisson"
    guide = guide_function("poisson", model) if is_poisson else problem.guide_function
    return replace(problem, model=model, guide_function=guide, call_seconds=0.0)


def train(problem: Problem, keys: list[RunKey], calls: Calls, job: Job) -> Trained:
    """Return a checked emulator for the runs `keys`, or raise CannotEmulate.

    The emulator is the very fit that was checked. A new fit with the check's calls could have new faults.
    """
    if problem.model.uses_grid:
        raise CannotEmulate("the model calls a Grid, whose own errors would be lost")
    distinct, table = observations(problem, list(dict.fromkeys(key.dataset for key in keys)), calls)
    target = Target(distinct, _whitening(replace(problem, model=table), keys[0]), problem.parameters.prior)
    size, seed, before = target.size, problem.study.seed, len(calls.theta)
    budget = (_BUDGET + _BUDGET_A_PARAMETER * size) * (_MORE_FOR_SEVERAL if len(keys) > 1 else 1)
    inherited, first = min(before, _MOST_CALLS // 2), _FIRST_ROUND + 2 * size
    last: tuple[float, Array | None] = (1.0, None)
    number = void_rounds = 0
    while (made := len(calls.theta) - before) < min(budget, _MOST_CALLS - inherited):
        rng, used = stream(seed, "emulator", number), np.r_[:inherited, before : before + made]
        known = calls.theta[used], calls.rows[used]
        means = known[1][_has_value(known[1], problem.size), : problem.size]
        if len(means) < _ENOUGH_OF_FIRST * first:
            calls.make(first_design(first, target.prior, rng))
        elif not np.ptp(means, axis=0).any():
            raise CannotEmulate("the model gave the same values at every call")
        else:
            wanted = max(_LATER_ROUND + 2 * size, int(_GROWTH * made))
            fit, proposal = _on_worker(
                job.pool, _fit_and_propose, target, known, last, wanted, (seed, number)
            )
            if len(proposal.near) or len(proposal.far):
                void_rounds = void_rounds + 1 if _call_proposal(fit, proposal, calls) > _VOID_SHARE else 0
                if void_rounds >= _VOID_ROUNDS:
                    raise CannotEmulate(_VOID)
            elif trained := _check(
                _emulated(problem, fit, table.means, job.pool), fit, keys, calls, job, rng
            ):
                return trained
            last = fit.scale, fit.kriging.logarithms
        number += 1
    raise CannotEmulate(
        "the model changes too quickly or too roughly for it"
        if last[1] is not None
        else "the model seldom has a value"
    )
