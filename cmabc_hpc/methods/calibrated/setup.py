"""Prepares a calibrated run: best fit, summaries, surrogate. It never sees the true covariance."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator

import numpy as np

from cmabc_hpc.arrays import Array
from cmabc_hpc.methods.calibrated.best_fit import Calling, Fit, best_fits
from cmabc_hpc.methods.calibrated.compression import Compression, summary_basis
from cmabc_hpc.methods.calibrated.guided import GuidedProposal
from cmabc_hpc.methods.calibrated.metric import Metric
from cmabc_hpc.methods.calibrated.sampler import CalibratedSampler
from cmabc_hpc.methods.calibrated.surrogate import Surrogate, nearest_surrogate
from cmabc_hpc.parallel.sharing import Setup
from cmabc_hpc.problem import Problem, RunKey
from cmabc_hpc.streams import stream

_MOST_ROUNDS = 8

#: Aiming is given up if fewer than one attempt in this many is worth a model call.
_MOST_ATTEMPTS = 300

#: The scatter of aimed proposals over the tolerance. The better half of them then lies safely within it.
_SCATTER = 0.65

_FALSE_ALARM = 1e-3


def _train(proposal: GuidedProposal, rng: np.random.Generator) -> Calling[float | None]:
    """Teach the surrogates where proposals will fall. Return their error there, or None if aiming fails."""
    compression, size = proposal.compression, len(proposal.prior.lower)
    count = len(proposal.surrogates) * max(32, (size + 1) * (size + 2))
    explorer = dataclasses.replace(proposal, defensive=0.0, boost=8 if compression.nu < 4 else 3)
    for _ in range(_MOST_ROUNDS):
        theta, noise, _ = explorer.draw(count, rng=rng, most_attempts=_MOST_ATTEMPTS * count)
        if len(theta) < count:
            return None
        summaries, _ = compression((yield theta))
        leniency, is_valid = compression.leniency(noise), np.isfinite(summaries).all(axis=1)
        if not is_valid.any():
            return None
        errors, source = np.empty(count), nearest_surrogate(proposal.surrogates, theta)
        for index, surrogate in enumerate(proposal.surrogates):
            rows = is_valid & (source == index)
            errors[rows] = (
                np.linalg.norm(surrogate(theta[rows])[0] - summaries[rows], axis=1) / leniency[rows]
            )
            surrogate.learn(theta[rows], summaries[rows])
        typical, large = np.quantile(errors[is_valid], [0.6, 0.9])
        if large < proposal.scatter / 2:
            break
    misses = (np.linalg.norm(summaries + noise, axis=1) / leniency)[is_valid]
    return float(typical) if np.median(misses) < 4 * proposal.scatter * compression.typical_length else None


def _is_out_of_reach(best: Fit, observation: Array, metric: Metric, nu: int) -> bool:
    """An F test of the best fit's residual against the scatter of the simulations."""
    ratio = np.mean(metric.by_guide((best.mean - observation)[None]) ** 2)
    if ratio < 1 + 3 * np.sqrt(2 / metric.freedom):
        return False
    from scipy.special import fdtrc

    return bool(fdtrc(metric.freedom, metric.freedom * nu, ratio) < _FALSE_ALARM)


def _warnings(fits: list[Fit], observation: Array, metric: Metric, n_s: int) -> Iterator[str]:
    if n_s <= len(fits[0].theta):
        yield (
            "n_s is no more than the number of free parameters. Intervals of single parameters hold, "
            "but joint regions and contours do not."
        )
    if _is_out_of_reach(fits[0], observation, metric, n_s - 1):
        yield (
            "the model cannot reach the data: its best fit misses by more than the simulations scatter. "
            "Check the model, the units and the prior's range before you trust the intervals."
        )
    if len(fits) > 1:
        yield "separate points fit about equally well, so look at the whole posterior as well as its intervals."


def _prepare(problem: Problem, key: RunKey) -> Calling[CalibratedSampler]:
    settings, prior = problem.study.calibrated, problem.parameters.prior
    observation, simulations = problem.observation(key.dataset), problem.simulations(key.dataset)
    assert problem.guide is not None
    metric = Metric(problem.guide, simulations, shrink=settings.shrinkage)
    rng = stream(problem.study.seed, *key, "set-up")

    def misfit(means: Array) -> Array:
        return metric.whiten(means - observation)

    fits = yield from best_fits(misfit, prior, rng=rng)
    basis, strengths = yield from summary_basis(fits[0], misfit, prior)
    compression = Compression(metric, observation, simulations, fits[0], basis, strengths)
    project = compression.project
    surrogates = [Surrogate(fit.theta, project(fit.residual), project(fit.jacobian), prior) for fit in fits]
    scatter = _SCATTER * (settings.tolerance or 0.4)
    proposal = GuidedProposal(compression, surrogates, prior, scatter, settings.defensive)
    error = yield from _train(proposal, rng)
    guided = None
    if error is not None and settings.proposal == "guided":
        guided = dataclasses.replace(proposal, scatter=max(scatter, error))
    warnings = list(_warnings(fits, observation, metric, key.n_s))
    return CalibratedSampler(
        settings, (problem.study.seed, *key), compression, surrogates, guided, error or 0, warnings
    )


def set_up(problem: Problem, key: RunKey) -> Setup:
    steps, calls = _prepare(problem, key), 0
    means = None
    while True:
        try:
            # Where the model gives NaN, the arithmetic on it is expected.
            with np.errstate(invalid="ignore", over="ignore"):
                theta = next(steps) if means is None else steps.send(means)
        except StopIteration as end:
            end.value.setup_calls = calls
            return end.value
        calls += len(theta)
        means = yield theta
