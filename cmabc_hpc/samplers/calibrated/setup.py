"""Prepares a calibrated run: the metric, the modes, and a trained surrogate with its chains for each."""

from __future__ import annotations

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.core.streams import stream
from cmabc_hpc.samplers.calibrated import verdict
from cmabc_hpc.samplers.calibrated.batches import together
from cmabc_hpc.samplers.calibrated.carrying import UNPLACED, carrier, place_simulations
from cmabc_hpc.samplers.calibrated.descent import Objective
from cmabc_hpc.samplers.calibrated.evidence import Evidence
from cmabc_hpc.samplers.calibrated.metric import Metric, contrasts
from cmabc_hpc.samplers.calibrated.mode import Mode
from cmabc_hpc.samplers.calibrated.sampler import CalibratedSampler, GuidedSampler, PopulationSampler
from cmabc_hpc.samplers.calibrated.search import find_fits
from cmabc_hpc.samplers.calibrated.settling import log_evidence
from cmabc_hpc.samplers.calibrated.training import Trained, train
from cmabc_hpc.samplers.pmc.population import normalise
from cmabc_hpc.samplers.pmc.settings import CalibratedSettings
from cmabc_hpc.stats.covariances import Covariance
from cmabc_hpc.stats.derivatives import Calling

#: The guide's variance along the difference of two modes counts for so many simulations.
_GUIDE_WORTH = 4

#: A mode whose share seems this far below the largest, in ln, is not sampled. One above the second is told of.
_NEGLIGIBLE, _NOTABLE = 10.0, 0.02

#: A surrogate with this mean error in ln(density) has failed. Up to so many parameters, populations do better then.
_FAILED, _MOST_FOR_POPULATIONS = 1.0, 4

#: Proposals that keep this correlation with their chains have hardly moved.
_SLOW = 0.6


def _log_heights(modes: list[Mode], metric: Metric) -> Array:
    """Judge the residuals that the summaries discard by a t law, since the noise between modes is uncertain."""
    outside = np.array([mode.outside for mode in modes])
    squares = np.sum(outside**2, axis=1)
    apart = outside - outside[squares.argmin()]
    variances = np.sum((apart @ metric.probes().T) ** 2, axis=1) / (np.sum(apart**2, axis=1) + 1e-300)
    freedom = metric.nu + _GUIDE_WORTH
    excess = (squares - squares.min()) / variances.clip(1)
    return np.array([mode.log_offset for mode in modes]) - (freedom + 1) / 2 * np.log1p(excess / freedom)


def _prepare(evidence: Evidence, settings: CalibratedSettings) -> Calling[CalibratedSampler]:
    observation, prior, key = evidence.observation, evidence.prior, (*evidence.key, "set-up")
    noise, signal = contrasts(evidence.simulations), evidence.simulations.mean(axis=0)

    def weigh(guide: Covariance, noise: Array) -> Metric:
        return Metric(guide, noise, signal, evidence.starts, learns=settings.shrinkage)

    metric, warnings = weigh(evidence.guide, noise), []
    found, origin = yield from together(
        [
            find_fits(Objective(observation, metric.whiten, prior), stream(*key)),
            place_simulations(evidence, metric, stream(*key, "simulations")),
        ]
    )
    if evidence.guide_function is not None:
        guide = evidence.guide_function(found.fits[0].theta)
        carry = None if evidence.noise_is_fixed else carrier(evidence, metric, origin, guide)
        warnings += [UNPLACED] * (carry is None and not evidence.noise_is_fixed)
        metric = weigh(guide, carry(noise) if carry else noise)

    modes = [Mode(fit, observation, metric, prior, settings) for fit in found.fits]
    log_heights = _log_heights(modes, metric) if len(modes) > 1 else np.zeros(1)
    rough = log_heights + [mode.coordinates.log_volume for mode in modes]
    kept = np.flatnonzero(rough >= rough.max() - _NEGLIGIBLE)
    modes, log_heights, shares = [modes[index] for index in kept], log_heights[kept], np.ones(1)
    trained: list[Trained] = yield from together(
        [train(modes, i, stream(*key, i)) for i in range(len(modes))]
    )
    chains = [each.chains for each in trained]
    if len(modes) > 1:
        rng = stream(*key, "evidence")
        shares = normalise(rough[kept] + [log_evidence(each.walker, rng) for each in chains])

    misses, is_gross = verdict.judge_fit(found.fits[0].mean - observation, metric)
    has_failed = (
        shares @ [each.error for each in trained] > _FAILED and len(prior.lower) <= _MOST_FOR_POPULATIONS
    )
    is_guided = settings.proposal == "guided" and (is_gross or not has_failed)
    warnings += [verdict.NO_REGIONS] * (metric.nu == 1 and len(prior.lower) > 1)
    warnings += [verdict.OUT_OF_REACH] * misses
    warnings += [verdict.SEVERAL_MODES] * int(np.count_nonzero(shares > _NOTABLE) > 1)
    warnings += [verdict.MISSING_MODES] * found.is_incomplete
    warnings += [verdict.SLOW_CHAINS] * int(is_guided and shares @ [each.memory for each in chains] > _SLOW)
    kind = GuidedSampler if is_guided else PopulationSampler
    return kind(
        settings, evidence.key, chains, log_heights, shares, warnings, verdict.GROSS_MISFIT * is_gross
    )


def prepare_sampler(evidence: Evidence, settings: CalibratedSettings) -> Calling[CalibratedSampler]:
    steps, calls, met_invalid = _prepare(evidence, settings), 0, False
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
