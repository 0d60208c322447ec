"""Brings chains onto a surrogate's posterior, and tunes their moves on the way."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.samplers.calibrated.modes.mode import Measured
from cmabc_hpc.samplers.calibrated.modes.noise_law import log_sum
from cmabc_hpc.samplers.calibrated.proposals.chains import Chains, States, Walker
from cmabc_hpc.samplers.calibrated.proposals.straightening import Chart
from cmabc_hpc.samplers.calibrated.proposals.surrogate import Surrogate, aim, closeness
from cmabc_hpc.samplers.pmc.adjustment import reflect
from cmabc_hpc.samplers.pmc.population import normalise

#: Chains: at least so many, and so many a parameter. They must fix a (d, d) shape.
_FEWEST_CHAINS, _CHAINS_A_PARAMETER = 400, 20

#: If this share of the noise law's own draws is effective, it needs no tuning.
_GOOD_SHARE = 0.8

#: Chains start afresh from so many times as many draws of a tuned reference, if as many as they are effective.
_OVERDRAW = 4

#: Up to so many parameters, draws from the prior join those: so many, or the second number if the chains are slow.
#: They find arms of the posterior that the chains miss, and are taken if the last number of them are effective.
_MOST_TO_SCAN, _SCAN, _FINE_SCAN, _FEWEST_EFFECTIVE = 4, 4096, 100_000, 60

#: Weights of the starting points are flattened until this share of them is effective.
_VARIED_SHARE = 0.15

#: The acceptance at which Metropolis steps in many dimensions move fastest.
_BEST_ACCEPTANCE = 0.28

#: A stage ends when the chains' correlation with its start is down to this, or after so many steps.
_STAGE_MEMORY, _STAGE_STEPS = 0.35, 15

#: The chains are settled when their correlation with the starting points is down to this, or after so many stages.
_SETTLED_MEMORY, _MOST_STAGES = 0.03, 10

#: Chains that end above this correlation still show their start.
_UNSETTLED_MEMORY = 0.2

#: The correlation that a proposal may keep with its chain, and the most steps to get there.
_PROPOSAL_MEMORY, _MOST_STEPS = 0.15, 40

#: A chain whose log density is this far below the others' is stranded, and starts again beside another.
_STRANDED = 15.0

#: A stage narrows the reference to no less than this share of its variance, so that coinciding chains can part.
_LEAST_SPREAD = 1e-3

#: Draws that measure the reference's moments to a few per cent.
_REFERENCE_DRAWS = 2000


def _effective_share(log_weights: Array) -> float:
    if not np.isfinite(log_weights).any():
        return 0.0
    weights = normalise(log_weights)
    return float(1 / (weights @ weights) / len(weights))


def _resample(log_weights: Array, count: int, rng: np.random.Generator) -> Array:
    edges = normalise(log_weights).cumsum()
    return edges.searchsorted((np.arange(count) + rng.random()) / count * edges[-1], side="right")


def _starting_points(plain: Walker, drawn: States, rng: np.random.Generator) -> tuple[Array, Array]:
    """Return the points at which the surrogate has the drawn summaries, folded into the prior, and weights."""
    surrogate, place = plain.surrogate, plain.chart.place
    x = aim(surrogate.summaries, drawn.x, drawn.noise)
    x = place.x_of(reflect(place.locate(x)[0], place.prior))
    log_weights = plain.at(x).log_target - log_sum(drawn.log_reference)
    if not (is_valid := np.isfinite(log_weights)).any():
        return place.x_of(surrogate.mode.centre[None]).repeat(len(x), axis=0), np.zeros(len(x))
    log_weights -= log_weights.max()
    while _effective_share(log_weights[is_valid]) < _VARIED_SHARE:
        log_weights /= 2
    return x, log_weights


def _moments(noise: Array, walker: Walker) -> tuple[Array, Array]:
    """A mean and a root of the covariance that heavy tails do not upset."""
    weights = (
        closeness(np.einsum("ij,ij->i", noise, noise) / walker.surrogate.mode.law.level, noise.shape[1]) ** 2
    )
    weights /= weights.sum()
    mean = weights @ noise
    covariance = ((noise - mean).T * weights) @ (noise - mean)
    return mean, covariance


def _refitted(walker: Walker, states: States, wanted: tuple[Array, Array]) -> Walker:
    """Change the linear map so that the chains, seen as noise, have the law's `wanted` moments."""
    (count, size), root = states.noise.shape, np.linalg.cholesky(wanted[1]).T
    mean, covariance = _moments(states.noise, walker)
    inverse = np.linalg.inv(root)
    relative = inverse.T @ covariance @ inverse
    # The correlations that so few chains show are partly chance, and only about half of the chains differ.
    doubt = size / (size + count / 2)
    relative = (1 - doubt) * relative + np.diag(doubt * relative.diagonal() + _LEAST_SPREAD)
    change = inverse @ np.linalg.cholesky(relative).T @ root
    centre = walker.centre + (mean - wanted[0] @ change) @ walker.shape
    return replace(walker, centre=centre, shape=change @ walker.shape)


def _without_stranded(walker: Walker, states: States, rng: np.random.Generator) -> States:
    summaries, penalties = walker.surrogate(states.x).measured
    rest = states.log_target - walker.surrogate.mode.log_proposal(Measured(summaries, 0 * penalties))
    is_sound = np.isfinite(states.log_target)
    for values in (rest, states.log_weights):
        if is_sound.any():
            is_sound &= values > np.median(values[is_sound]) - _STRANDED
    if is_sound.all() or not is_sound.any():
        return states
    return states.select(
        np.where(is_sound, np.arange(len(rest)), rng.choice(np.flatnonzero(is_sound), len(rest)))
    )


def _stage(walker: Walker, states: States, rng: np.random.Generator) -> tuple[Walker, States, float, int]:
    """Step and tune the stride. Return the chains' mean correlation with their start, and the steps made."""
    memory, steps = np.ones(len(states.x)), 0
    while memory.mean() > _STAGE_MEMORY and steps < _STAGE_STEPS:
        states, kept = walker.step(states, rng=rng)
        walker = walker.with_stride_for(float(np.mean(kept < 1)), _BEST_ACCEPTANCE)
        memory, steps = memory * kept, steps + 1
    return walker, states, float(memory.mean().clip(1e-9, 1 - 1e-9)), steps


def _chains(walker: Walker, states: States, memory: float, steps: int, remembered: float = 0) -> Chains:
    rate = math.log(memory) / steps
    steps = min(_MOST_STEPS, math.ceil(math.log(_PROPOSAL_MEMORY) / rate))
    return Chains(walker, states, steps, remembered < _UNSETTLED_MEMORY)


def settle(surrogate: Surrogate, rng: np.random.Generator) -> Chains:
    """Run chains on the surrogate until they have forgotten their start."""
    walker, law = Walker.plain(surrogate), surrogate.mode.law
    count = max(_FEWEST_CHAINS, _CHAINS_A_PARAMETER * len(walker.centre))
    states = walker.draw(count, rng=rng)
    if _effective_share(log_weights := states.log_weights) > _GOOD_SHARE:
        return _chains(*_stage(walker, states.select(_resample(log_weights, count, rng)), rng))
    x, log_weights = _starting_points(walker, states, rng)
    x = x[_resample(log_weights, count, rng)]
    wanted = _moments(law.draw(law.labels(_REFERENCE_DRAWS, rng=rng), rng=rng), walker)
    remembered = 1.0
    for stage in range(_MOST_STAGES):
        # The chart is expensive, so it follows the chains ever less often.
        if stage in (0, 2, 5):
            walker = replace(walker, chart=Chart.through(walker.chart.place, x, surrogate.summaries(x)))
        states = _without_stranded(walker, walker.at(x), rng)
        walker = _refitted(walker, states, wanted)
        walker, states, memory, steps = _stage(walker, walker.at(states.x), rng)
        x, remembered = states.x, remembered * memory
        if remembered < _SETTLED_MEMORY:
            break
    # Where enough independent draws count, they are surer than chains that may not have met every part.
    if walker.stride > 1 or len(walker.centre) <= _MOST_TO_SCAN:
        x, log_weights = _weighted_draws(walker, count, rng)
        if _effective_share(log_weights) * len(x) > (
            _FEWEST_EFFECTIVE if len(walker.centre) <= _MOST_TO_SCAN else count
        ):
            return _chains(walker, walker.at(x[_resample(log_weights, count, rng)]), memory, steps)
    return _chains(walker, _without_stranded(walker, states, rng), memory, steps, remembered)


def _weighted_draws(walker: Walker, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
    scanned = (_SCAN if walker.stride > 1 else _FINE_SCAN) * (len(walker.centre) <= _MOST_TO_SCAN)
    return walker.weighted_draws(_OVERDRAW * count, scanned, rng=rng)


def log_evidence(chains: Chains, rng: np.random.Generator) -> float:
    """Return ln of the integral over x of the surrogate's density."""
    return float(log_sum(_weighted_draws(chains.walker, len(chains.states.x), rng)[1][None])[0])
