"""Warnings about a finished run. They carry no numbers of their own, so that a summary can count them."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.core.streams import stream
from cmabc_hpc.samplers.pmc.population import effective_size
from cmabc_hpc.samplers.pmc.run import Run
from cmabc_hpc.stats.parameters import Parameters
from cmabc_hpc.stats.priors import Prior

#: A run warns below this effective sample, or this share of its particles.
_FEWEST_EFFECTIVE, _LEAST_SHARE = 30, 0.1

#: The data leave a parameter free if its 68% interval is this share of the prior's, or more.
_FREE_SHARE = 0.6

#: Draws that measure the prior's interval to a few per cent.
_PRIOR_DRAWS = 1000

_LEVELS = (0.025, 0.16, 0.84, 0.975)


def _against_edge(values: Array, weights: Array, index: int, prior: Prior) -> bool:
    """Whether a bound cuts into the posterior of a parameter that the data do constrain.

    The 68% interval then ends within half of its half-width of the bound, and the density does not fall toward
    it, as it would beyond the outermost of several modes.
    """
    order = values.argsort()
    least, low, high, most = values[order[weights[order].cumsum()[:-1].searchsorted(_LEVELS)]]
    lower, upper = prior.lower[index], prior.upper[index]
    sides = ((low - lower, least - lower), (upper - high, upper - most))
    if not any(near < (high - low) / 4 and nearer <= near / 3 for near, nearer in sides):
        return False
    draws = prior.draw(_PRIOR_DRAWS, rng=stream("prior's interval"))[:, index]
    return bool(high - low < _FREE_SHARE * np.ptp(np.quantile(draws, _LEVELS[1:3])))


def why_unusable(run: Run) -> str:
    """Return why the run's numbers must not be shown as a result, or nothing."""
    table = run.settings.table
    if run.sampler.unusable:
        return run.sampler.unusable
    if run.sample is None:
        return f"too few proposals were accepted. Narrow the prior, or raise {table}.max_draws."
    weights = run.populations[-1].weights
    if effective_size(weights) < run.sampler.fewest_effective or not np.ptp(run.sample, axis=0).all():
        return f"the sample collapsed onto a few points. Raise {table}.particles, or make the model smooth."
    return ""


def run_warnings(run: Run, theta: Array | None, parameters: Parameters) -> Iterator[str]:
    """Yield what is doubtful in a run whose final sample is `theta`, or None if it has none."""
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
    if effective_size(weights) < max(_FEWEST_EFFECTIVE, _LEAST_SHARE * len(weights)):
        yield f"the effective sample size is low, so the intervals are noisy. Raise {table}.particles."
    for index, name in enumerate(parameters.free):
        if _against_edge(theta[:, index], weights, index, parameters.prior):
            yield f"the posterior of {name} lies against the prior's edge, so its interval depends on min and max."
