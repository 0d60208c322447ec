"""Prepares a calibrated run: best fit, summaries, surrogate. It never sees the true covariance."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.core.streams import stream
from cmabc_hpc.samplers.calibrated.best_fit import Calling, Fit, best_fits
from cmabc_hpc.samplers.calibrated.compression import Compression
from cmabc_hpc.samplers.calibrated.directions import find_directions
from cmabc_hpc.samplers.calibrated.guided import GuidedProposal
from cmabc_hpc.samplers.calibrated.metric import Metric
from cmabc_hpc.samplers.calibrated.sampler import CalibratedSampler
from cmabc_hpc.samplers.calibrated.surrogate import Surrogate
from cmabc_hpc.samplers.calibrated.training import train
from cmabc_hpc.samplers.pmc.proposals import Proposal
from cmabc_hpc.samplers.pmc.settings import CalibratedSettings
from cmabc_hpc.stats.covariances import Covariance
from cmabc_hpc.stats.priors import Prior

#: The scatter of aimed proposals over the tolerance. The better half of them then lies safely within it.
_SCATTER = 0.65

_FALSE_ALARM = 1e-3


def _is_reached(fit: Surrogate, surrogates: list[Surrogate]) -> bool:
    """Whether a surrogate would aim at this other fit, which then lies on a ridge with its own."""
    theta, targets = fit.centre[None], fit.known_values[:1, : len(fit.solved)]
    for other in surrogates:
        found = other.solve(targets, np.ones(1), next(other.starts(theta, targets)), theta, fit.prior.width)
        if np.linalg.norm(fit(found.theta)[0][:, : len(fit.solved)] - targets) < 3:
            return True
    return False


def _is_out_of_reach(best: Fit, observation: Array, metric: Metric, nu: int) -> bool:
    """An F test of the best fit's residual against the scatter of the simulations."""
    ratio = np.mean(metric.by_guide((best.mean - observation)[None]) ** 2)
    if ratio < 1 + 3 * np.sqrt(2 / metric.freedom):
        return False
    from scipy.special import fdtrc

    return bool(fdtrc(metric.freedom, metric.freedom * nu, ratio) < _FALSE_ALARM)


def _warnings(best: Fit, modes: int, observation: Array, metric: Metric, n_s: int) -> Iterator[str]:
    if n_s <= len(best.theta):
        yield (
            "n_s is no more than the number of free parameters. Intervals of single parameters hold, "
            "but joint regions and contours do not."
        )
    if _is_out_of_reach(best, observation, metric, n_s - 1):
        yield (
            "the model cannot reach the data: its best fit misses by more than the simulations scatter. "
            "Check the model, the units and the prior's range before you trust the intervals."
        )
    if modes > 1:
        yield "separate points fit about equally well, so look at the whole posterior as well as its intervals."


@dataclasses.dataclass(frozen=True, eq=False)
class Evidence:
    """All that a run is told. `key` starts its random streams."""

    observation: Array
    simulations: Array
    guide: Covariance
    prior: Prior
    key: tuple[int | str, ...]


def _prepare(evidence: Evidence, settings: CalibratedSettings) -> Calling[CalibratedSampler]:
    observation, prior, n_s = evidence.observation, evidence.prior, len(evidence.simulations)
    metric = Metric(evidence.guide, evidence.simulations, shrink=settings.shrinkage)
    rng = stream(*evidence.key, "set-up")

    def misfit(means: Array) -> Array:
        return metric.whiten(means - observation)

    fits = yield from best_fits(misfit, prior, rng=rng)
    directions = yield from find_directions(fits[0], misfit, prior, n_s - 1)
    compression = Compression(metric, observation, evidence.simulations, fits[0], directions)
    project, solved = compression.project, directions.solved
    first, *others = (
        Surrogate(f.theta, project(f.residual), project(f.jacobian), prior, solved) for f in fits
    )
    surrogates, scatter = [first], _SCATTER * (settings.tolerance or 0.4)
    proposal = GuidedProposal(
        compression, surrogates, Proposal(prior.part(first.drawn)), scatter, settings.defensive
    )
    trained = yield from train(proposal, rng)
    for other in others:
        surrogates += [other] * (not _is_reached(other, surrogates))
    if len(surrogates) > 1:
        trained = yield from train(proposal, rng)
    guided, error = None, 0.0
    if trained and settings.proposal == "guided":
        guided, error = dataclasses.replace(trained[0], scatter=max(scatter, trained[1])), trained[1]
    warnings = list(_warnings(fits[0], len(surrogates), observation, metric, n_s))
    return CalibratedSampler(settings, evidence.key, compression, surrogates, guided, error, warnings)


def prepare_sampler(evidence: Evidence, settings: CalibratedSettings) -> Calling[CalibratedSampler]:
    steps, calls = _prepare(evidence, settings), 0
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
