"""Teaches the surrogates where proposals will fall, and tunes the guided proposal on them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.samplers.calibrated.best_fit import Calling
from cmabc_hpc.samplers.calibrated.guided import GuidedProposal
from cmabc_hpc.samplers.calibrated.surrogate import nearest_surrogate
from cmabc_hpc.samplers.pmc.kernels import fit_kernel
from cmabc_hpc.samplers.pmc.population import Population, normalise
from cmabc_hpc.samplers.pmc.proposals import Proposal

_MOST_ROUNDS = 10
_MOST_POINTS = 3000

#: Aiming is given up if fewer than one attempt in this many is worth a model call.
_MOST_ATTEMPTS = 300

#: At least this share of the cases is kept, which bounds the surrogate's work.
_FEWEST_KEPT = 0.02

#: The free parameters get a new kernel while the effective share of the cases is below this.
_EFFICIENT = 0.15
_KERNEL_PARTICLES = 64


def _effective_share(merit: Array) -> float:
    weights = normalise(merit)
    return float(1 / (weights @ weights) / len(weights))


def _refit(free: Proposal, drawn: Array, merit: Array, rng: np.random.Generator) -> Proposal:
    """A PMC step on the surrogate. The best cases count alike, so that no single one takes over."""
    weights = normalise(np.minimum(merit, np.sort(merit)[-_KERNEL_PARTICLES // 4]))
    particles = drawn[rng.choice(len(drawn), _KERNEL_PARTICLES, p=weights)]
    alike = np.full(_KERNEL_PARTICLES, 1 / _KERNEL_PARTICLES)
    population = Population(particles, alike, alike, threshold=1, draws=len(drawn))
    return Proposal(free.prior, fit_kernel("gaussian", population, 1, free.prior), defensive=0.2)


def _full_merit(merit: Array) -> float:
    """The merit below which most of the posterior lies, unless that would drop too many cases."""
    ordered = np.sort(merit)
    ratios = np.exp(np.maximum(ordered - ordered[-1], -600))
    below = ratios.cumsum()
    kept = (below / ratios + np.arange(len(merit))[::-1]) / len(merit)
    return float(ordered[min(below.searchsorted(0.8 * below[-1]), (kept >= _FEWEST_KEPT).sum() - 1)])


def _tune(proposal: GuidedProposal, steps: int, rng: np.random.Generator) -> GuidedProposal:
    drawn = proposal.surrogates[0].drawn
    count = 512 if len(drawn) else 48
    cases = proposal.cases(count, rng=rng)
    if _effective_share(cases.merit) < _EFFICIENT:
        count *= 4
        cases = proposal.cases(count, rng=rng)
    for _ in range(steps if len(drawn) else 0):
        if _effective_share(cases.merit) > _EFFICIENT:
            break
        proposal = replace(proposal, free=_refit(proposal.free, cases.theta[:, drawn], cases.merit, rng))
        cases = proposal.cases(count, rng=rng)
    return replace(proposal, full_merit=_full_merit(cases.merit))


def train(proposal: GuidedProposal, rng: np.random.Generator) -> Calling[tuple[GuidedProposal, float] | None]:
    """Return the tuned proposal and the surrogates' typical error where it falls, or None if aiming fails."""
    compression, size = proposal.compression, len(proposal.surrogates[0].centre)
    count = len(proposal.surrogates) * max(32, (size + 1) * (size + 2))
    for _ in range(np.clip(_MOST_POINTS // count, 2, _MOST_ROUNDS)):
        proposal = _tune(proposal, 1, rng)
        explorer = replace(proposal, defensive=0.0, boost=8 if compression.nu < 4 else 3)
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
            wrong = surrogate(theta[rows])[0] - summaries[rows]
            wrong[:, : compression.matched] /= leniency[rows, None]
            wrong[:, compression.matched :] /= 1 + np.abs(summaries[rows, compression.matched :])
            errors[rows] = np.linalg.norm(wrong, axis=1)
            surrogate.learn(theta[rows], summaries[rows])
        typical, large = np.quantile(errors[is_valid], [0.6, 0.9])
        if large < proposal.scatter / 2:
            break
    misses = np.linalg.norm(summaries[:, : compression.matched] + noise, axis=1) / leniency
    if np.median(misses[is_valid]) > 4 * proposal.scatter * compression.typical_length:
        return None
    return _tune(proposal, 3, rng), float(typical)
