"""Warnings about a finished run. They carry no numbers of their own, so that a summary can count them."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.samplers.pmc.run import Run
from cmabc_hpc.stats.parameters import Parameters

_FEWEST_EFFECTIVE = 30


def _against_edge(values: Array, weights: Array, lower: float, upper: float) -> bool:
    """Whether the central 68% interval ends within half of its half-width of a bound."""
    order = values.argsort()
    low, high = values[order[weights[order].cumsum()[:-1].searchsorted([0.16, 0.84])]]
    return bool(min(low - lower, upper - high) < (high - low) / 4)


def run_warnings(run: Run, theta: Array | None, parameters: Parameters) -> Iterator[str]:
    table = run.settings.table
    if run.invalid:
        yield "the model gave NaN or infinite values at some proposals. They were rejected, and counted."
    if theta is None:
        yield "too few draws were valid to make a population, so there is no posterior. Narrow the prior."
        return
    if run.stop_reason in ("max_draws", "max_iterations"):
        yield f"{table}.{run.stop_reason} ended the run, so the posterior may be too wide. Raise it."
    elif run.settings.tolerance and run.stop_reason == "min_acceptance":
        yield f"the threshold did not reach {table}.tolerance, so the posterior may be too wide."
    weights = run.populations[-1].weights
    if 1 / (weights @ weights) < max(_FEWEST_EFFECTIVE, len(weights) / 10):
        yield f"the effective sample size is low, so the intervals are noisy. Raise {table}.particles."
    prior = parameters.prior
    for name, values, lower, upper in zip(parameters.free, theta.T, prior.lower, prior.upper, strict=True):
        if _against_edge(np.asarray(values), weights, lower, upper):
            yield f"the posterior of {name} lies against the prior's edge, so its interval depends on min and max."
