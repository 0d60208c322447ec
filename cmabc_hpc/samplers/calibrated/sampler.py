"""The calibrated method as the PMC engine sees it, with either kind of proposal."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from cmabc_hpc.core.arrays import Array, Record
from cmabc_hpc.samplers.calibrated.modes.mode import Mode, nearest_modes
from cmabc_hpc.samplers.calibrated.modes.noise_law import log_sum
from cmabc_hpc.samplers.calibrated.proposals.chains import Chains
from cmabc_hpc.samplers.calibrated.proposals.mixture import Mixture
from cmabc_hpc.samplers.calibrated.proposals.surrogate import aim
from cmabc_hpc.samplers.pmc.population import Population, effective_size
from cmabc_hpc.samplers.pmc.proposals import Proposal
from cmabc_hpc.samplers.pmc.sampler import Sampler, Trial
from cmabc_hpc.samplers.pmc.settings import PmcSettings
from cmabc_hpc.samplers.protocols import Model

#: A guided run goes on until this share of its particles is effective. Where that is expensive, so many times
#: the acceptance will do, down to the least share below.
_ADEQUATE, _ADEQUATE_OVER_ACCEPTANCE = 0.5, 2.5

#: Below this effective sample, or this share of fewer particles, quantiles are mostly chance.
_FEWEST_EFFECTIVE, _LEAST_SHARE = 30, 0.1

#: A weight this far below 1, in ln, is as good as none, and still gives a finite distance.
_LOWEST_LOG_WEIGHT = -200.0

#: The threshold widens for noise beyond so many standard deviations, where detail does not matter.
_FAR = 3.0

#: A growth of the rest's chi-square beyond this counts as distance, which keeps populations from false matches.
_GROSS_GROWTH = 25.0


@dataclass(eq=False)
class CalibratedSampler(Sampler):
    """A proposal's residuals are its summaries' excess over unblurred noise, then ln(pair weight / weight)."""

    settings: PmcSettings
    key: tuple[int | str, ...]
    mixture: Mixture
    warnings: list[str]
    #: What the set-up has found, to be stored with the run.
    findings: Record
    unusable: str = ""

    edition = 3
    keeps_residuals = True

    def __post_init__(self) -> None:
        self.fewest_effective = min(_FEWEST_EFFECTIVE, _LEAST_SHARE * self.settings.particles)
        size = len(self.modes[0].centre)
        # The median length of a unit normal vector, by Wilson and Hilferty's approximation.
        self.noise_distance = float(np.sqrt(size * (1 - 2 / (9 * size)) ** 3))

    @property
    def modes(self) -> list[Mode]:
        """The modes, the best first."""
        return self.mixture.modes

    def _groups(self, owners: Array) -> Iterator[tuple[int, Array]]:
        for index in range(len(self.modes)):
            if len(rows := np.flatnonzero(owners == index)):
                yield index, rows

    def shifts(self, population: Population, residuals: Array) -> Array:
        """Follow the surrogate: one linear fit would be ruled by the tails, and blind to curvature."""
        particles, shifts = population.particles, np.zeros_like(population.particles)
        owners = np.where(residuals[:, :-1].any(axis=1), nearest_modes(self.modes, particles), -1)
        for index, rows in self._groups(owners):
            shifts[rows] = (
                _moved(self.mixture.chains[index], particles[rows], -residuals[rows, :-1]) - particles[rows]
            )
        return shifts

    def _best_fit(self) -> Array:
        """The search stops early and has the first weights, so its point is polished on the surrogate."""
        mode = self.modes[0]
        place, prior = mode.coordinates, mode.coordinates.prior
        theta = _moved(self.mixture.chains[0], mode.centre[None], -place.origin[None])[0]
        return theta if np.all((theta >= prior.lower) & (theta <= prior.upper)) else mode.centre

    def columns(self, population: Population | None, residuals: Array) -> Record:
        """Add the best fit, and the weights for regions of two parameters."""
        record: Record = {"best_fit": self._best_fit(), **self.findings}
        if population is not None:
            weights = population.weights * np.exp(residuals[:, -1])
            record["joint_weights"] = weights / weights.sum()
        return record


def _moved(chains: Chains, theta: Array, changes: Array) -> Array:
    """Return the points near `theta` at which the surrogate's summaries differ by `changes`."""
    surrogate, chart = chains.walker.surrogate, chains.walker.chart
    x = chart.place.x_of(theta)
    with np.errstate(all="ignore"):
        found = aim(
            lambda at: surrogate.summaries(chart.bend(at)),
            chart.straighten(x),
            surrogate.summaries(x) + changes,
        )
    return chart.place.locate(chart.bend(found))[0]


class GuidedSampler(CalibratedSampler):
    """Proposals come from the chains. A proposal's weight W is its real density over the surrogate's.

    Its distance is u / W with a uniform u, so it is accepted with the probability min(1, W threshold), and weighted
    to make up for that (rejection control; Liu, Chen & Wong 1998). A lower threshold gives more even weights.
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        # A run that is lost already takes whatever comes, and so ends at once.
        self.first_threshold = float(np.exp(-_LOWEST_LOG_WEIGHT)) if self.unusable else 1.0

    def proposal(self, model: Model, previous: Population | None, threshold: float) -> float:
        """The chains never change, so a generation needs only its threshold."""
        return threshold

    def has_converged(self, last: Population) -> bool:
        """Whether the weights are even enough."""
        share = np.clip(_ADEQUATE_OVER_ACCEPTANCE * last.acceptance, _LEAST_SHARE, _ADEQUATE)
        return bool(self.unusable or effective_size(last.weights) >= share * len(last.weights))

    def _draw(self, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Return proposals, and the index of the mode that each comes from: -1 for the prior."""
        mixture, prior = self.mixture, self.modes[0].coordinates.prior
        sources = rng.choice(len(mixture.shares), count, p=mixture.shares)
        sources[rng.random(count) < mixture.from_prior] = -1
        theta = np.empty((count, len(prior.lower)))
        if mixture.from_prior:
            theta[sources < 0] = prior.draw(int(np.count_nonzero(sources < 0)), rng=rng)
        for index, rows in self._groups(sources):
            theta[rows] = self.modes[index].coordinates.locate(
                mixture.chains[index].draw(len(rows), rng=rng).x
            )[0]
        return theta, sources

    def trial(
        self, proposal: float, count: int, evaluate: Callable[[Array], Array], *, rng: np.random.Generator
    ) -> Trial:
        """Draw `count` proposals from the chains, and weigh them by the real model."""
        theta, sources = self._draw(count, rng)
        owners = np.where(sources < 0, nearest_modes(self.modes, theta), sources)
        means, size = evaluate(theta), theta.shape[1]
        residuals, log_weights = np.empty((count, size + 1)), np.empty(count)
        for index, rows in self._groups(owners):
            mode, mixture = self.modes[index], self.mixture
            x = mode.coordinates.x_of(theta[rows])
            pulls = mode.coordinates.locate(x)[1]
            law, measured = mode.law, mode.measure(mode.changes(means[rows]), pulls, mode.view)
            components = law.log_components(law.squares(measured.summaries) + measured.penalties)
            single = log_sum(components + law.single)
            residuals[rows, :-1] = -law.sharpening(
                measured.summaries, np.exp(components + law.single - single[:, None])
            )
            residuals[rows, -1] = log_sum(components + law.pair) - single
            log_density = np.fmax(
                mode.log_proposal(mixture.chains[index].walker.surrogate(x).measured), -np.inf
            )
            if share := mixture.from_prior:
                log_prior = mixture.log_prior(index, theta[rows], pulls)
                log_density = np.logaddexp(np.log1p(-share) + log_density, np.log(share) + log_prior)
            log_weights[rows] = single - log_density
        distances = rng.random(count) * np.exp(-np.maximum(log_weights, _LOWEST_LOG_WEIGHT))
        return Trial(
            theta, residuals, distances, lambda rows: np.maximum(log_weights[rows], -np.log(proposal))
        )

    def columns(self, population: Population | None, residuals: Array) -> Record:
        """Add the kind of proposal."""
        return super().columns(population, residuals) | {"proposal": "guided"}


class PopulationSampler(CalibratedSampler):
    """Perturbs populations as `abc` does. The distance lies between a proposal's summaries and a draw of noise."""

    def trial(
        self, proposal: Proposal, count: int, evaluate: Callable[[Array], Array], *, rng: np.random.Generator
    ) -> Trial:
        """Draw `count` proposals and a noise for each, and compare their summaries."""
        theta = proposal.draw(count, rng=rng)
        means, size, heights = evaluate(theta), theta.shape[1], self.mixture.log_heights
        residuals, distances, factors = np.empty((count, size + 1)), np.empty(count), np.empty(count)
        for index, rows in self._groups(nearest_modes(self.modes, theta)):
            mode = self.modes[index]
            law, place = mode.law, mode.coordinates
            pulls = place.locate(place.x_of(theta[rows]))[1]
            summaries, penalties = mode.measure(mode.changes(means[rows]), pulls, mode.view)
            labels = rng.choice(len(law.w), len(rows), p=np.exp(law.pair))
            noise = law.draw(labels, rng=rng)
            noise += law.sharpening(noise, np.eye(len(law.w))[labels])
            units = np.maximum(np.sqrt(law.level), np.sqrt(np.mean(noise**2, axis=1)) / _FAR)
            penalty = penalties[np.arange(len(rows)), labels] + 2 * (heights.max() - heights[index])
            squares = np.sum((summaries - noise) ** 2, axis=1) / units**2
            distances[rows] = np.sqrt(squares + np.maximum(penalty - _GROSS_GROWTH, 0))
            residuals[rows] = np.column_stack([summaries - noise, (law.pair - law.single)[labels]])
            # A wider threshold accepts more, in proportion to its volume.
            factors[rows] = (
                place.log_density_ratio(pulls) - penalty / 2 - size * np.log(units) - residuals[rows, -1]
            )
        factors -= proposal.prior.log_density(theta)
        return Trial(
            theta, residuals, distances, lambda rows: proposal.log_weights(theta[rows]) + factors[rows]
        )

    def columns(self, population: Population | None, residuals: Array) -> Record:
        """Add the kind of proposal."""
        return super().columns(population, residuals) | {"proposal": "population"}
