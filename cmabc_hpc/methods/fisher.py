"""Fisher-matrix errors with the true, the biased and the debiased precision matrix."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cmabc_hpc.core.arrays import Array, Record
from cmabc_hpc.core.errors import ModelError
from cmabc_hpc.methods.base import Job
from cmabc_hpc.methods.precision import (
    SINGULAR,
    Precision,
    best_fit,
    estimate_seconds,
    group_by_dataset,
    has_enough_simulations,
    not_computable,
    plan_runs,
    precisions_of,
)
from cmabc_hpc.methods.problem import Problem, RunKey
from cmabc_hpc.parallel.supervision.watchdog import call_limit
from cmabc_hpc.stats.estimators import sd_var_taylor_joachimi, sd_var_wishart
from cmabc_hpc.stats.parameters import Parameters


class Tangent(NamedTuple):
    """The model at `theta`: its mean, and its (d, p) derivatives."""

    theta: Array
    mean: Array
    jacobian: Array


def invert_fisher(fisher: Array) -> Array | None:
    """Return F^-1, or None if some combination of the parameters is unconstrained."""
    scale = np.sqrt(np.diag(fisher))
    if not scale.all():
        return None
    correlation = fisher / np.outer(scale, scale)
    if np.linalg.eigvalsh(correlation)[0] < 1e-12:
        return None
    return np.linalg.inv(correlation) / np.outer(scale, scale)


def propagate(parameters: Parameters, theta: Array, covariance: Array) -> Array:
    """Extend the covariance of the free parameters to the derived ones, to first order about `theta`."""
    steps = 1e-4 * np.minimum(np.sqrt(np.diag(covariance)), parameters.prior.scale)
    above, below = (parameters.with_derived(theta + sign * np.diag(steps)) for sign in (1, -1))
    gradient = (above - below) / (2 * steps[:, None])
    gradient[:, : len(theta)] = np.eye(len(theta))
    return gradient.T @ covariance @ gradient


def fisher_record(
    parameters: Parameters, tangent: Tangent, observation: Array, precision: Precision
) -> Record:
    """Return the posterior of the model linearised at `tangent`.

    Notes
    -----
    F = M' Psi M with M_ij = dm_i / dtheta_j, plus the normal priors' precision. The parameter covariance is
    F^-1, and the centre is one Gauss-Newton step from the tangent point. The prior's bounds play no part.
    """
    prior = parameters.prior
    white = precision.apply(np.vstack([tangent.jacobian, observation - tangent.mean]))
    slopes, residual = white[:-1], white[-1]
    covariance = invert_fisher(slopes @ slopes.T + prior.precision)
    if covariance is None:
        return not_computable(
            "The Fisher matrix is singular: the data do not constrain every parameter. "
            "Fix one, or give it a normal prior."
        )
    centre = tangent.theta + covariance @ (slopes @ residual - prior.pull_slopes @ prior.pulls(tangent.theta))
    margin = np.minimum(centre - prior.lower, prior.upper - centre)
    warnings = [
        f"The 95% interval of {name} crosses the prior's edge, which a Fisher matrix ignores."
        for name, room, variance in zip(parameters.free, margin, np.diag(covariance), strict=True)
        if room < 1.96 * np.sqrt(variance)
    ]
    return {
        "stop_reason": "computed",
        "warnings": "\n".join(warnings),
        "centre": parameters.with_derived(centre[None])[0],
        "parameter_covariance": propagate(parameters, tangent.theta, covariance),
    }


def _finite(problem: Problem, theta: Array, values: Array) -> Array:
    if not np.isfinite(values).all():
        where = problem.parameters.describe(theta)
        raise ModelError(f'the model is not finite at or next to {where}, where "fisher" needs derivatives.')
    return values


def _fiducial_tangent(problem: Problem) -> Tangent:
    theta = problem.parameters.fiducial
    return Tangent(
        theta, _finite(problem, theta, problem.true_mean), _finite(problem, theta, problem.jacobian)
    )


def _best_fit_tangent(problem: Problem, observation: Array, precision: Precision) -> Tangent:
    model, parameters, limit = problem.model, problem.parameters, problem.study.model.timeout

    def mean(theta: Array) -> Array:
        with call_limit(limit, lambda: parameters.describe(theta)):
            return model.mean(theta[None])

    def jacobian(theta: Array) -> Array:
        # The model limits each of these calls itself: their number depends on its response.
        return _finite(problem, theta, model.jacobian(theta))

    theta = best_fit(
        lambda theta: precision.apply(mean(theta) - observation)[0],
        lambda theta: precision.apply(jacobian(theta)),
        parameters.prior,
        _fiducial_tangent(problem).theta,
    )
    return Tangent(theta, mean(theta)[0], jacobian(theta))


def _dataset_records(problem: Problem, group: tuple[RunKey, ...]) -> dict[RunKey, Record]:
    """A pool task: every precision of one dataset, from one estimate."""
    if (precisions := precisions_of(problem, group)) is None:
        return {key: not_computable(SINGULAR) for key in group}
    observation = problem.observation(group[0].dataset)
    records = {}
    for key, precision in precisions.items():
        if problem.data.observed is None and problem.study.study.truths == "fixed":
            tangent = _fiducial_tangent(problem)
        else:
            tangent = _best_fit_tangent(problem, observation, precision)
        records[key] = fisher_record(problem.parameters, tangent, observation, precision)
    return records


def plan(problem: Problem, name: str) -> list[RunKey]:
    """List the runs with the true, the biased and the debiased precision matrix."""
    problem.study.model.use("timeout")
    return plan_runs(problem, name, ("true", "biased", "debiased"))


def execute(problem: Problem, keys: list[RunKey], job: Job) -> None:
    """Make the runs, with one task for each dataset."""
    groups = group_by_dataset(keys, problem.size, job.finish)
    for _, records in job.pool.map(_dataset_records, groups, problem):
        for key, record in records.items():
            job.finish(key, record)


def estimate(problem: Problem, key: RunKey, call_seconds: float) -> tuple[float, float]:
    """Guess a run's CPU seconds and stored bytes."""
    if not has_enough_simulations(key, problem.size):
        return 0.0, 100.0
    fit_calls = 0 if problem.data.observed is None else 8 * (2 * len(problem.parameters.free) + 1)
    # The biased and the debiased run share their estimate.
    seconds = estimate_seconds(key, problem.size) / 2 + fit_calls * call_seconds
    return seconds, 100.0 + 8 * len(problem.parameters.reported) ** 2


def predictions(problem: Problem) -> Record:
    """Return the Fisher variances under each true covariance, and both predictions of SD[Var] against n_s."""
    tangent = _fiducial_tangent(problem)
    p, n_theta = problem.size, len(tangent.theta)
    curve = p + 2 + np.geomspace(1, max(10 * p, *problem.n_s), 200).round().astype(int)
    n_s = np.union1d(curve, np.array([n for n in problem.n_s if n > p + 2], int))
    arrays: Record = {"n_s": n_s}
    for name in problem.truths:
        if not (truth := problem.total_covariance(name)).is_invertible:
            continue
        record = fisher_record(problem.parameters, tangent, tangent.mean, Precision(truth.whiten))
        if "parameter_covariance" in record:
            variance = arrays[f"variance/{name}"] = np.diag(record["parameter_covariance"])
            for prediction in (sd_var_wishart, sd_var_taylor_joachimi):
                arrays[f"{prediction.__name__}/{name}"] = prediction(variance, n_s[:, None], p, n_theta)
    return arrays


def extras(problem: Problem, job: Job) -> None:
    """Store the `predictions`, where a true covariance is known."""
    if problem.truths:
        job.store.save_arrays("fisher", predictions(problem))
