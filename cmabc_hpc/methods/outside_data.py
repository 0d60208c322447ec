"""Adds data that were not simulated, such as BAO, to a problem whose files describe the survey alone."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.methods.problem import Problem
from cmabc_hpc.stats.covariances import Covariance


def _extended(covariance: Covariance, variances: Array) -> Covariance:
    if covariance.is_diagonal:
        return Covariance(np.append(covariance.values, variances))
    matrix = np.pad(covariance.values, (0, len(variances)))
    matrix[-len(variances) :, -len(variances) :] = np.diag(variances)
    return Covariance(matrix)


def with_outside_data(problem: Problem) -> Problem:
    """Append the model's outside points. All their noise is in `Model.known_noise`, and none in simulations."""
    if (found := problem.model.with_outside_data()) is None:
        return problem
    (model, outside), data = found, problem.data
    assert outside.observed is not None and outside.published is not None
    values, variances = outside.observed, outside.published.variances

    def extended(rows: Array | None) -> Array | None:
        return (
            None
            if rows is None
            else np.hstack([rows, np.broadcast_to(values, (*rows.shape[:-1], len(values)))])
        )

    data = replace(
        data,
        observed=extended(data.observed),
        simulations=extended(data.simulations),
        x=None if data.x is None else model.x,
        published=data.published and _extended(data.published, 0 * variances),
    )
    known, starts = problem.noise.known, problem.noise.starts
    noise = problem.noise._replace(
        known=None if known is None else np.pad(known, ((0, 0), (0, len(values)))),
        starts=None if starts is None else np.append(starts, np.arange(len(values)) == 0),
        guide_simulations=extended(problem.noise.guide_simulations),
    )
    truths = {name: _extended(truth, 0 * variances) for name, truth in problem.truths.items()}
    guide = problem.guide and _extended(problem.guide, variances)
    return replace(
        problem, model=model, data=data, truths=truths, guide=guide, noise=noise, survey_alone=problem
    )
