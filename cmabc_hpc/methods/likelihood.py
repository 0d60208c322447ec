"""The method "likelihood": the exact posterior under a Gaussian likelihood with a known covariance.

"mcmc-normal" and "mcmc-t2" run here too, with their own precision matrices, for models that Stan does not have.
"""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from cmabc_hpc.core.arrays import Array, Record
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.core.streams import stream
from cmabc_hpc.methods import precision
from cmabc_hpc.methods.base import Job
from cmabc_hpc.methods.calibrated import block_starts, probes_of
from cmabc_hpc.methods.problem import Problem, RunKey
from cmabc_hpc.methods.scheduling.model_calls import PooledModel, cut_into_tasks
from cmabc_hpc.samplers.ensemble.sampler import (
    PRIOR_DRAWS_A_WALKER,
    WalkerSample,
    sample_posterior,
    walker_count,
)
from cmabc_hpc.stats.chi_square import chi_square_test, fitted_directions
from cmabc_hpc.stats.derivatives import differentiate, drive

SHOWS_FIT = True


#: Several runs each take a worker of their own, unless a model call takes longer than this.
_EXPENSIVE_SECONDS = 0.005
_SAVE_SECONDS = 5.0

#: A chi-square so improbable gets a warning; the second makes the run unusable.
_FALSE_ALARM, _GROSS_MISFIT = 1e-3, 1e-12

#: Typical steps of a run's annealing and chains, for a dry run.
_TYPICAL_STEPS = 300

#: Steps from the best walker to the peak. Later ones only creep along a valley that is flat.
_MOST_STEPS = 40

#: The share of the prior's range by which those steps keep off its bounds.
_MARGIN = 1e-12


def check_walkers(problem: Problem) -> None:
    """Raise InputError if half of the walkers could not span the parameters."""
    problem.study.likelihood.use()
    walkers, fewest = problem.study.likelihood.walkers, 4 * len(problem.parameters.free)
    if walkers is not None and walkers < fewest:
        raise InputError(
            f"likelihood.walkers = {walkers} is too few. Give at least {fewest}, or leave it out."
        )


def plan(problem: Problem, name: str) -> list[RunKey]:
    """List one run for each true covariance and each different observation."""
    precision.require_mean(problem, name)
    check_walkers(problem)
    for source in problem.truths:
        # The model's own known noise, which may fill the gaps, comes only once it is prepared.
        if not problem.total_covariance(source).is_invertible and problem.truths[source].variances.all():
            raise InputError(
                f'covariance.truth: {source} is singular, so it gives no likelihood. Use "abc-calibrated", with '
                "the simulations behind it as covariance.simulations."
            )
    # A real observation is the same in every replicate.
    replicates = range(problem.study.study.replicates if problem.data.observed is None else 1)
    return [RunKey(name, source, "true", 0, r) for source in problem.truth_names for r in replicates]


def estimate(problem: Problem, key: RunKey, call_seconds: float) -> tuple[float, float]:
    """Guess a run's CPU seconds and stored bytes."""
    settings = problem.study.likelihood
    calls = min(_TYPICAL_STEPS * walker_count(settings, len(problem.parameters.free)), settings.max_calls)
    entries = problem.size**2 if key.n_s else precision.truth_entries(problem, key.covariance)
    seconds = calls * (call_seconds + 1e-5 + 5e-9 * problem.size + 6e-11 * entries)
    return seconds, 24.0 * settings.effective * len(problem.parameters.reported)


def rows_at_once(problem: Problem) -> int:
    """Count the data vectors that a run holds together, which is most when its walkers start."""
    return PRIOR_DRAWS_A_WALKER * walker_count(problem.study.likelihood, len(problem.parameters.free))


def _means_here(problem: Problem, theta: Array) -> Array:
    return np.concatenate([problem.model.mean(block) for block in cut_into_tasks(problem.model, theta)])


def _log_density(key: RunKey, chi2: Array) -> Array:
    nu = key.n_s - 1
    return -(nu + 1) / 2 * np.log1p(chi2 / nu) if key.method == "mcmc-t2" else -chi2 / 2


def _log_likelihood(
    problem: Problem, key: RunKey, psi: precision.Precision, means: Callable[[Array], Array]
) -> Callable[[Array], Array]:
    observation = problem.observation(key.dataset)

    def function(theta: Array) -> Array:
        residuals = means(theta) - observation
        with np.errstate(all="ignore"):
            return _log_density(key, (psi.apply(residuals) ** 2).sum(axis=1))

    return function


def _by_probe(problem: Problem, key: RunKey, rows: Array) -> dict[str, Array]:
    """Whiten each probe's part of `rows`. Under an estimated covariance a probe has no exact test."""
    probes = {} if key.n_s else probes_of(problem, block_starts(problem, None))
    if len(probes) < 2:
        return {}
    covariance = problem.total_covariance(key.covariance)
    return {name: covariance.part(points).whiten(rows[:, points]) for name, points in probes.items()}


def fit_columns(
    problem: Problem, key: RunKey, psi: precision.Precision, start: Array, means: Callable[[Array], Array]
) -> Record:
    """Climb from `start` to the posterior's peak, and return the columns of that fit with its "model_calls".

    `means` is the model. The chi-square is of the data alone, and an estimated covariance enters it as it is.
    """
    prior, observation, calls = problem.parameters.prior, problem.observation(key.dataset), []
    nu = max(key.n_s - 1, 0)
    # The walkers never stand on a bound, where a model such as 1 / theta may fail.
    margin = _MARGIN * prior.width
    inside = np.minimum(prior.lower + margin, start), np.maximum(prior.upper - margin, start)

    def model(theta: Array) -> Array:
        calls.append(len(theta))
        return means(theta.clip(*inside))

    def residual(theta: Array) -> Array:
        return model(theta[None])[0] - observation

    def slopes(theta: Array) -> Array:
        return np.nan_to_num(drive(differentiate(theta, prior), model), posinf=0, neginf=0)

    theta, misfit = start, residual(start)
    if key.method == "mcmc-t2":
        # Near its peak, Hotelling's likelihood is a normal one of this sharpness.
        psi = replace(psi, scale=(nu + 1) / (nu + np.sum(psi.whiten(misfit[None]) ** 2)))

    def cost(theta: Array, misfit: Array) -> float:
        return float(np.sum(psi.apply(misfit[None]) ** 2) + np.sum(prior.pulls(theta) ** 2))

    with np.errstate(all="ignore"):
        peak = precision.best_fit(
            lambda at: psi.apply(residual(at)[None])[0],
            lambda at: psi.apply(slopes(at)),
            prior,
            start,
            most_steps=_MOST_STEPS,
        ).clip(*inside)
        if cost(peak, found := residual(peak)) < cost(theta, misfit):
            theta, misfit = peak, found
    rows = np.vstack([misfit, fitted_directions(slopes(theta), psi.whiten, prior)])
    return chi_square_test(psi.whiten(rows), _by_probe(problem, key, rows), nu) | {
        "best_fit": theta,
        "best_parameters": problem.parameters.with_derived(theta[None])[0],
        "model_calls": sum(calls),
    }


def _verdict(problem: Problem, key: RunKey, sample: WalkerSample, chi2: float) -> tuple[list[str], str]:
    """Return the run's warnings, and why it is unusable if it is."""
    from scipy.special import chdtrc

    if not sample.is_converged:
        reason = "the chains had not converged at likelihood.max_calls. Raise it, or narrow the priors."
        return [reason], reason
    warnings = []
    if sample.effective.min() < problem.study.likelihood.effective:
        warnings.append(
            "likelihood.max_calls ended the run before likelihood.effective was reached. Raise it."
        )
    # An estimated precision matrix gives chi-square another distribution.
    chance = chdtrc(problem.size, chi2) if key.distance == "true" else 1.0
    if chance < _FALSE_ALARM:
        warnings.append(
            "the model cannot reach the data: the chi-square of its best fit is too high for the covariance. "
            "Check the model, the units and the prior's range before you trust the intervals."
        )
    return warnings, warnings[-1] if chance < _GROSS_MISFIT else ""


def _record(
    problem: Problem,
    key: RunKey,
    psi: precision.Precision,
    means: Callable[[Array], Array],
    job: Job | None = None,
) -> Record:
    """Make a run. With a `job`, its progress is saved."""
    log_likelihood = _log_likelihood(problem, key, psi, means)
    if job is not None:
        log_likelihood = _Replay(log_likelihood, key, job)
    rng = stream(problem.study.seed, *key, "walkers")
    sample = sample_posterior(log_likelihood, problem.parameters.prior, problem.study.likelihood, rng=rng)
    fit = fit_columns(problem, key, psi, sample.best, means)
    warnings, unusable = _verdict(problem, key, sample, fit["chi2"])
    warnings += problem.model.posterior_warnings(sample.theta, np.ones(len(sample.theta)))
    return fit | {
        "stop_reason": "converged" if sample.is_converged else "max_calls",
        "warnings": "\n".join(warnings),
        "unusable": unusable,
        "draws": sample.calls,
        "model_calls": sample.calls + fit["model_calls"],
        "samples": problem.parameters.with_derived(sample.theta),
        "ess": sample.effective,
        "best_log_likelihood": float(_log_density(key, psi.scale * fit["chi2"])),
    }


def _group_records(problem: Problem, group: tuple[RunKey, ...]) -> dict[RunKey, Record]:
    """A pool task: whole runs of one dataset, from one estimate."""
    if (precisions := precision.precisions_of(problem, group)) is None:
        return {key: precision.not_computable(precision.SINGULAR) for key in group}
    means = partial(_means_here, problem)
    return {key: _record(problem, key, psi, means) for key, psi in precisions.items()}


class _Replay:
    """Saves a run's likelihood values as they come. The sampler is seeded, so with them it retraces its steps."""

    def __init__(self, function: Callable[[Array], Array], key: RunKey, job: Job) -> None:
        self._function, self._job, self._name = function, job, " ".join(map(str, key))
        saved = job.store.arrays("likelihood")
        self._saved = saved["steps"] if saved.get("run") == self._name else np.empty((0, 2))
        self._steps: list[Array] = []
        self._next_save = time.monotonic() + _SAVE_SECONDS

    def __call__(self, theta: Array) -> Array:
        # The sums tell whether these are the points that were saved.
        steps, self._saved = np.split(self._saved, [len(theta)])
        if not np.array_equal(steps[:, 0], theta.sum(axis=1)):
            steps, self._saved = np.column_stack([theta.sum(axis=1), self._function(theta)]), self._saved[:0]
        self._steps.append(steps)
        if (start := time.monotonic()) > self._next_save:
            self.save()
            self._next_save = time.monotonic() + max(_SAVE_SECONDS, 20 * (time.monotonic() - start))
        return steps[:, 1].copy()

    def save(self) -> None:
        steps = np.concatenate([*self._steps, self._saved])
        self._job.store.save_arrays("likelihood", {"run": self._name, "steps": steps})


def _share_runs(problem: Problem, model: PooledModel, groups: list[tuple[RunKey, ...]], job: Job) -> None:
    """Make the runs one after another, each with all the workers."""
    for done, group in enumerate(groups):
        job.pool.progress(group[0].method, done, len(groups))
        precisions = precision.precisions_of(problem, group)
        for key in group:
            if precisions is None:
                job.finish(key, precision.not_computable(precision.SINGULAR))
                continue
            job.finish(key, _record(problem, key, precisions[key], model.mean, job))
    job.pool.progress(groups[0][0].method, len(groups), len(groups))


def execute(problem: Problem, keys: list[RunKey], job: Job) -> None:
    """Give each worker whole runs; or share every run, if there is only one or the model is expensive."""
    groups = precision.group_by_dataset(keys, problem.size, job.finish)
    is_expensive = not problem.model.block_size and problem.call_seconds > _EXPENSIVE_SECONDS
    if len(groups) == 1 or (groups and is_expensive):
        with PooledModel(problem.model, job.pool, problem.call_seconds) as model:
            _share_runs(problem, model, groups, job)
        return
    for _, records in job.pool.map(_group_records, groups, problem, label=keys[0].method):
        for key, record in records.items():
            job.finish(key, record)
