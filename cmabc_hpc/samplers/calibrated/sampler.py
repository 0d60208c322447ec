"""The calibrated method as the PMC engine sees it."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cmabc_hpc.core.arrays import Array, Record
from cmabc_hpc.samplers.calibrated.compression import Compression
from cmabc_hpc.samplers.calibrated.guided import GuidedProposal
from cmabc_hpc.samplers.calibrated.surrogate import Surrogate, nearest_surrogate
from cmabc_hpc.samplers.pmc.population import Population
from cmabc_hpc.samplers.pmc.proposals import Proposal
from cmabc_hpc.samplers.pmc.sampler import Sampler, Trial
from cmabc_hpc.samplers.pmc.settings import PmcSettings
from cmabc_hpc.samplers.protocols import Model


@dataclass(eq=False)
class CalibratedSampler(Sampler):
    """`guided` is the first iteration's proposal. Where it is None, populations are perturbed as usual."""

    settings: PmcSettings
    key: tuple[int | str, ...]
    compression: Compression
    surrogates: list[Surrogate]
    guided: GuidedProposal | None
    surrogate_error: float
    warnings: list[str]
    setup_calls: int = 0

    def __post_init__(self) -> None:
        self.noise_distance = self.compression.typical_length

    def proposal(
        self, model: Model, previous: Population | None, threshold: float
    ) -> Proposal | GuidedProposal:
        if self.guided is None:
            return super().proposal(model, previous, threshold)
        if previous is None:
            return self.guided
        scatter = max(threshold / self.noise_distance, self.surrogate_error, 1e-6)
        return dataclasses.replace(self.guided, scatter=scatter)

    def trial(
        self,
        proposal: Proposal | GuidedProposal,
        count: int,
        evaluate: Callable[[Array], Array],
        *,
        rng: np.random.Generator,
    ) -> Trial:
        compression = self.compression
        if isinstance(proposal, GuidedProposal):
            theta, noise, aimed_weights = proposal.draw(count, rng=rng)
        else:
            theta, noise = proposal.draw(count, rng=rng), compression.noise(count, rng=rng)
        summaries, penalty = compression(evaluate(theta))
        residuals, leniency = summaries[:, : compression.matched] + noise, compression.leniency(noise)
        distances = np.sqrt(np.einsum("ij,ij->i", residuals, residuals) / leniency**2 + penalty)

        def log_weights(rows: Array) -> Array:
            drawn = (
                proposal.log_weights(theta[rows]) if isinstance(proposal, Proposal) else aimed_weights[rows]
            )
            # A wider threshold accepts more, in proportion to its volume.
            volume = compression.matched * np.log(leniency[rows])
            return drawn + compression.weak_log_density(summaries[rows]) - volume

        return Trial(theta, residuals, distances, log_weights)

    def shifts(self, population: Population, residuals: Array) -> Array:
        """Use the surrogate's local slope: one linear fit would be ruled by the tails, and blind to curvature."""
        particles, prior = population.particles, self.surrogates[0].prior
        nearest = nearest_surrogate(self.surrogates, particles)
        shifts = np.zeros_like(particles)
        for index, surrogate in enumerate(self.surrogates):
            if len(theta := particles[nearest == index]):
                targets = surrogate(theta)[0][:, : residuals.shape[1]] - residuals[nearest == index]
                slack = np.minimum(prior.width, prior.sd)
                shifts[nearest == index] = (
                    surrogate.solve(targets, np.ones(len(theta)), theta, theta, slack).theta - theta
                )
        return shifts

    def columns(self) -> Record:
        return {"best_fit": self.surrogates[0].centre, "proposal": "guided" if self.guided else "population"}
