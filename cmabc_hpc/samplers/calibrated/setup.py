"""Prepares a calibrated run: the metric, the modes, and a trained surrogate with its chains for each."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.core.streams import stream
from cmabc_hpc.samplers.calibrated import warnings
from cmabc_hpc.samplers.calibrated.goodness_of_fit import goodness_of_fit
from cmabc_hpc.samplers.calibrated.guide_check import guide_check
from cmabc_hpc.samplers.calibrated.metric.metric import Metric
from cmabc_hpc.samplers.calibrated.modes.mode import Mode
from cmabc_hpc.samplers.calibrated.noise_budget import noise_budget
from cmabc_hpc.samplers.calibrated.noise_rescaling import UNPLACED, carrier, place_simulations
from cmabc_hpc.samplers.calibrated.proposals.mixture import mix, worth_sampling
from cmabc_hpc.samplers.calibrated.proposals.training import MOST_ROUNDS, Trained, train
from cmabc_hpc.samplers.calibrated.run_inputs import RunInputs
from cmabc_hpc.samplers.calibrated.sampler import CalibratedSampler, GuidedSampler, PopulationSampler
from cmabc_hpc.samplers.calibrated.search.levenberg_marquardt import Objective
from cmabc_hpc.samplers.calibrated.search.multistart import Found, find_fits
from cmabc_hpc.samplers.calibrated.weighing import own_noise, split_minor, weigh
from cmabc_hpc.samplers.pmc.settings import CalibratedSettings
from cmabc_hpc.stats.covariances import Covariance
from cmabc_hpc.stats.derivatives import Calling
from cmabc_hpc.stats.noise import NoisePart

#: A mode with this share of the posterior is told of.
_NOTABLE = 0.02

#: Regions of two parameters take one degree of freedom, and need about one more.
_FEWEST_FOR_REGIONS = 1.5

#: A surrogate with this mean error in ln(density) has failed. Up to so many parameters, populations do better then.
_FAILED, _MOST_FOR_POPULATIONS = 1.0, 4


def _together(computations: list[Calling[Any]]) -> Calling[list[Any]]:
    """Run them side by side, and return their results in order."""
    results: list[Any] = [None] * len(computations)
    replies: dict[int, Any] = dict.fromkeys(range(len(computations)))
    while True:
        requests: dict[int, Array] = {}
        for index, reply in replies.items():
            try:
                requests[index] = computations[index].send(reply)
            except StopIteration as end:
                results[index] = end.value
        if not requests:
            return results
        means = yield np.concatenate(list(requests.values()))
        edges = np.cumsum([len(rows) for rows in requests.values()])[:-1]
        replies = dict(zip(requests, np.split(means, edges), strict=True))


def _estimated(parts: list[NoisePart]) -> list[NoisePart]:
    return [part for part in parts if not part.is_known]


class Fitted(NamedTuple):
    """The best fits, and the guide, the parts of the noise and the metric at the first of them.

    `is_unplaced` says that the simulations' noise could not be carried there.
    """

    found: Found
    guide: Covariance
    major: list[NoisePart]
    minor: list[NoisePart]
    metric: Metric
    is_unplaced: bool


def fit_data(inputs: RunInputs, settings: CalibratedSettings) -> Calling[Fitted]:
    """Yield the parameters at which the model is needed, and return what a run knows before it samples."""
    observation, prior, key = inputs.observation, inputs.parameters.prior, (*inputs.key, "set-up")
    own = own_noise(inputs)
    major, _ = split_minor(own + inputs.other_noise(inputs.parameters.fiducial))
    metric = weigh(inputs, inputs.guide, major, learns=settings.shrinkage)
    found, origin = yield from _together(
        [
            find_fits(Objective(observation, metric.whiten, prior), stream(*key)),
            place_simulations(inputs, metric, stream(*key, "simulations")),
        ]
    )

    # Only now can the guide and the noise be taken where the data are.
    best, guide, is_unplaced = found.fits[0], inputs.guide, False
    if inputs.guide_function is not None:
        guide = inputs.guide_function(best.theta)
        if own and not inputs.noise_is_fixed:
            carry = carrier(inputs, metric, origin, guide)
            own = [replace(part, factor=carry(part.factor)) for part in own] if carry else own
            is_unplaced = carry is None
    before, (major, minor) = major, split_minor(own + inputs.other_noise(best.theta), metric)
    if guide is not inputs.guide or _estimated(major) != _estimated(before):
        metric = weigh(inputs, guide, major, learns=settings.shrinkage)
    return Fitted(found, guide, major, minor, metric, is_unplaced)


def _prepare(inputs: RunInputs, settings: CalibratedSettings) -> Calling[CalibratedSampler]:
    observation, prior, key = inputs.observation, inputs.parameters.prior, (*inputs.key, "set-up")
    found, guide, major, minor, metric, is_unplaced = yield from fit_data(inputs, settings)
    best = found.fits[0]
    misses, is_gross = warnings.judge_fit(best.mean - observation, metric)
    fits = found.fits[:1] if is_gross else found.fits
    modes = [Mode(fit, observation, metric, minor, prior, settings) for fit in fits]
    modes, log_heights = worth_sampling(modes, metric)
    rounds = 1 if is_gross else MOST_ROUNDS
    trained: list[Trained] = yield from _together(
        [train(modes, index, found.draws, rounds, stream(*key, index)) for index in range(len(modes))]
    )
    chains = [each.chains for each in trained]
    mixture = mix(chains, log_heights, found.draws, settings.defensive, stream(*key, "evidence"))

    shares = mixture.shares
    has_failed = (
        shares @ [each.error for each in trained] > _FAILED and len(prior.lower) <= _MOST_FOR_POPULATIONS
    )
    is_guided = settings.proposal == "guided" and (is_gross or not has_failed)
    applies = {
        UNPLACED: is_unplaced,
        warnings.NO_REGIONS: modes[0].law.nu < _FEWEST_FOR_REGIONS and len(prior.lower) > 1,
        warnings.OUT_OF_REACH: misses,
        warnings.TOO_GOOD: warnings.fits_too_well(best.mean - observation, best.slopes, metric),
        warnings.SEVERAL_MODES: np.count_nonzero(mixture.island_shares() > _NOTABLE) > 1,
        warnings.MISSING_MODES: found.is_incomplete,
        warnings.SLOW_CHAINS: is_guided and shares @ [not each.is_settled for each in chains] > _NOTABLE,
    }
    said = [warning for warning in applies if applies[warning]]
    kind = GuidedSampler if is_guided else PopulationSampler
    findings = noise_budget(modes[0], inputs.parameters) | guide_check(best, guide, major, inputs.parameters)
    findings |= goodness_of_fit(best, observation, metric, prior, inputs.probes, stream(*key, "test of fit"))
    return kind(settings, inputs.key, mixture, said, findings, warnings.GROSS_MISFIT if is_gross else "")


def prepare_sampler(inputs: RunInputs, settings: CalibratedSettings) -> Calling[CalibratedSampler]:
    """Yield the parameters at which the model is needed, and return the sampler."""
    steps, calls, met_invalid = _prepare(inputs, settings), 0, False
    means = None
    while True:
        try:
            # Where the model gives NaN, or a surrogate is far off, the arithmetic on that is expected.
            with np.errstate(all="ignore"):
                theta = next(steps) if means is None else steps.send(means)
        except StopIteration as end:
            end.value.setup_calls, end.value.met_invalid = calls, met_invalid
            return end.value
        means = yield theta
        calls, met_invalid = calls + len(theta), met_invalid or not np.isfinite(means).all()
