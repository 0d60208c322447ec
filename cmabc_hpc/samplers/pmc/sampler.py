"""What the PMC engine needs of an ABC method, and how numbered proposals are cut into blocks."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from cmabc_hpc.core.arrays import Array, Record
from cmabc_hpc.core.streams import stream
from cmabc_hpc.samplers.pmc.adjustment import regression_shifts
from cmabc_hpc.samplers.pmc.population import Accepted, Outcome, Population
from cmabc_hpc.samplers.pmc.proposals import Proposal
from cmabc_hpc.samplers.pmc.settings import PmcSettings
from cmabc_hpc.samplers.protocols import Model

#: Proposals that share a random stream, for a model that is called once a proposal.
CALL_BLOCK = 64

#: The threshold of the first iteration: it passes every finite distance.
NO_THRESHOLD = float(np.finfo(float).max)


class Trial(NamedTuple):
    """A block of proposals, simulated. `log_weights` gives the importance weights of chosen rows."""

    theta: Array
    residuals: Array
    distances: Array
    log_weights: Callable[[Array], Array]


class Sampler(ABC):
    """One run's data, noise and distance.

    Attributes
    ----------
    key
        The seed and what the run is. Every random stream starts from it.
    noise_distance
        The median distance that noise alone causes. `settings.tolerance` is a share of it.
    setup_calls
        Model calls made before the first proposal.
    met_invalid
        Whether the model had no value at one of those.
    first_threshold
        That of the first iteration. Without one, it keeps the better half of its proposals.
    keeps_residuals
        Whether `columns` needs them, even without a regression.
    unusable, fewest_effective
        Why no posterior of this run can be trusted, if so; and the effective sample below which it has collapsed.
    edition
        It rises whenever the proposals change, so that a run saved with other ones starts afresh.
    """

    settings: PmcSettings
    key: tuple[int | str, ...]
    noise_distance: float
    warnings: list[str]
    setup_calls: int = 0
    met_invalid: bool = False
    first_threshold: float = NO_THRESHOLD
    keeps_residuals: bool = False
    unusable: str = ""
    fewest_effective: float = 2.0
    edition: int = 1

    def proposal(self, model: Model, previous: Population | None, threshold: float) -> Any:
        """Return what `trial` draws from in the iteration after `previous`."""
        return Proposal.after(previous, threshold, model.parameters.prior, self.settings)

    @abstractmethod
    def trial(
        self, proposal: Any, count: int, evaluate: Callable[[Array], Array], *, rng: np.random.Generator
    ) -> Trial:
        """Draw `count` proposals inside the prior, and measure them. `evaluate` is the model."""

    def has_converged(self, last: Population) -> bool:
        """Whether another iteration would change nothing that matters."""
        tolerance = self.settings.tolerance
        return bool(tolerance and last.threshold <= tolerance * self.noise_distance)

    def shifts(self, population: Population, residuals: Array) -> Array:
        """Return how far each particle would move if its simulation matched the observation."""
        return regression_shifts(population.particles, population.weights, residuals)

    def columns(self, population: Population | None, residuals: Array) -> Record:
        """Return whatever else to store with the run, given its last population."""
        return {}


class Adjusted(NamedTuple):
    """In place of a proposal: particles that a regression has moved, to be tried in turn for having a value."""

    theta: Array

    def trial(self, rows: slice, evaluate: Callable[[Array], Array]) -> Trial:
        """The distance is 1 where the model has no value, and 0 elsewhere."""
        theta = self.theta.take(range(rows.start, rows.stop), axis=0, mode="wrap")
        distances = np.where(np.isfinite(evaluate(theta)).all(axis=1), 0.0, 1.0)
        return Trial(theta, np.empty((len(theta), 0)), distances, lambda chosen: np.zeros(len(chosen)))


class Iteration(NamedTuple):
    """All that fixes an iteration's proposals. Block 0 holds `first_block` of them, and later ones `block`."""

    number: int
    threshold: float
    proposal: Any
    first_block: int
    block: int

    def block_at(self, proposal: int) -> tuple[int, int, int]:
        """Return the index, start and stop of the block that holds a proposal."""
        if proposal < self.first_block:
            return 0, 0, self.first_block
        later = (proposal - self.first_block) // self.block
        start = self.first_block + later * self.block
        return later + 1, start, start + self.block


def _evaluate_part(model: Model, key: tuple[int | str, ...], rows: range, theta: Array) -> Array:
    """Call the model on some rows of a block. The rest stay zero, so that the block keeps its shape."""
    outputs = np.zeros((len(theta), len(model.x)))
    if model.makes_noise:
        part = slice(rows.start, rows.stop)
        outputs[part] = model.simulate_rows(theta[part], lambda index: stream(*key, rows.start + index))
    else:
        outputs[rows.start : rows.stop] = model.mean(theta[rows.start : rows.stop])
    return outputs


def _try_block(model: Model, sampler: Sampler, iteration: Iteration, start: int, stop: int) -> Outcome:
    index, first, end = iteration.block_at(start)
    stop = min(stop, end)
    key = (*sampler.key, iteration.number, index)
    part = range(start - first, stop - first)
    evaluate = model.mean if model.block_size else lambda theta: _evaluate_part(model, key, part, theta)
    if isinstance(iteration.proposal, Adjusted):
        trial = iteration.proposal.trial(slice(first, end), evaluate)
    else:
        trial = sampler.trial(iteration.proposal, end - first, evaluate, rng=stream(*key))
    distances = trial.distances[part.start : part.stop]
    rows = (distances <= iteration.threshold).nonzero()[0]
    if part.start:
        rows += part.start
    if model.block_size or not len(rows):
        log_weights = trial.log_weights(rows)
    else:
        # Rounding in a matrix product depends on its shape, which must not depend on how a block was split.
        log_weights = trial.log_weights(np.arange(end - first))[rows]
    keeps_residuals = sampler.settings.regression or sampler.keeps_residuals
    residuals = trial.residuals[rows] if keeps_residuals else np.empty((len(rows), 0))
    accepted = Accepted(rows + first, trial.theta[rows], trial.distances[rows], log_weights, residuals)
    is_all_finite = math.isfinite(distances.dot(distances))
    return Outcome(
        start, stop, accepted, rows[:0] if is_all_finite else (~np.isfinite(distances)).nonzero()[0] + start
    )


# Output that is not finite is counted, so the warnings of arithmetic on it would only be noise.
@np.errstate(all="ignore")
def try_proposals(model: Model, sampler: Sampler, iteration: Iteration, start: int, stop: int) -> Outcome:
    """Simulate proposals `start` to `stop`. The outcome of each is the same, whoever asks and in what range."""
    parts = [_try_block(model, sampler, iteration, start, stop)]
    while parts[-1].stop < stop:
        parts.append(_try_block(model, sampler, iteration, parts[-1].stop, stop))
    if len(parts) == 1:
        return parts[0]
    accepted = Accepted.join([part.accepted for part in parts])
    return Outcome(start, stop, accepted, np.concatenate([part.invalid for part in parts]))
