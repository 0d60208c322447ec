"""One ABC-PMC run as a state machine: it names the proposals that it wants, and absorbs their outcomes.

A population is the first M accepted in the order of the proposals, so it does not matter who tries them.
"""

from __future__ import annotations

import math
import time

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.core.memory import keep_freed_memory
from cmabc_hpc.samplers.pmc.adjustment import reflect
from cmabc_hpc.samplers.pmc.population import Accepted, Outcome, Population, normalise
from cmabc_hpc.samplers.pmc.sampler import (
    CALL_BLOCK,
    NO_THRESHOLD,
    Adjusted,
    Iteration,
    Sampler,
    try_proposals,
)
from cmabc_hpc.samplers.protocols import Model, never_finite

#: An iteration is given up when it has taken this many times the draws that min_acceptance allows.
_PATIENCE = 20

#: The least number of draws, all invalid, from which to conclude that a model gives nothing valid.
_ALL_INVALID = 1000


def _next_threshold(distances: Array, quantile: float, previous: float) -> float | None:
    """Return the quantile, or the next smaller distance where ties hold it up. None if there is none."""
    ordered = distances.copy()
    ordered.sort()
    place, share = divmod(quantile * (len(ordered) - 1), 1)
    low, high = ordered[int(place) : int(place) + 2].tolist()
    if (threshold := low + share * (high - low)) < previous:
        return float(threshold)
    smaller = ordered[ordered < previous]
    return float(smaller[-1]) if len(smaller) else None


class Run:
    """Methods take the model as an argument, so that a run travels between ranks without it.

    Attributes
    ----------
    residuals
        Those of the last population.
    sample
        The posterior's particles, once the run has stopped. None without a population.
    pending_reason
        Why the iterations ended, while the particles that the regression moved are still being tried.
    tried, found, parts
        The open iteration: proposals absorbed, how many of them were accepted, and those.
    surplus
        Model calls that filled a block beyond the last proposal needed.
    seconds_per_draw
        As last measured. It steers scheduling, and never a number.
    """

    def __init__(self, sampler: Sampler) -> None:
        self.sampler = sampler
        self.settings = sampler.settings
        self.populations: list[Population] = []
        self.residuals: Array = np.empty((0, 0))
        self.sample: Array | None = None
        self.stop_reason = self.pending_reason = ""
        self.tried = self.found = 0
        self.parts: list[Accepted] = []
        self.draws = self.invalid = self.surplus = 0
        self.seconds_per_draw = 0.0
        self.iteration: Iteration

    @property
    def _keeps_half(self) -> bool:
        return not self.populations and self.sampler.first_threshold == NO_THRESHOLD

    @property
    def wanted(self) -> int:
        """How many more accepted proposals the open iteration needs."""
        return self.settings.particles * (2 if self._keeps_half else 1) - self.found

    @property
    def limit(self) -> int:
        """The number of proposals at which the open iteration is given up."""
        settings = self.settings
        if self.pending_reason:
            return settings.particles
        budget = settings.max_draws - (self.draws - self.tried)
        if not settings.min_acceptance:
            return budget
        return min(budget, math.ceil(_PATIENCE * settings.particles / settings.min_acceptance))

    @property
    def acceptance(self) -> float:
        """A forecast for the open iteration: the last one's rate, revised by what has come in."""
        rate = 0.9 * self.populations[-1].acceptance if self.populations and not self.pending_reason else 1.0
        trust = 20
        return (self.found + trust) / (self.tried + trust / rate)

    @property
    def progress(self) -> float:
        """Roughly the share of the run that is done. Draws grow geometrically as the acceptance falls."""
        settings = self.settings
        shares = [self.draws / settings.max_draws, len(self.populations) / settings.max_iterations]
        if self.populations:
            shares.append(settings.min_acceptance / self.populations[-1].acceptance)
        elif settings.tolerance:
            shares.append(self.found / (self.found + self.wanted))
        return min(0.99, max(shares))

    def open_iteration(self, model: Model) -> None:
        """Set up the iteration that follows the populations so far, or the reason why none does."""
        previous = self.populations[-1] if self.populations else None
        threshold: float | None = self.sampler.first_threshold
        reason = self.pending_reason
        if previous is not None:
            reason = reason or self._reason_to_stop(previous)
            threshold = _next_threshold(previous.distances, self.settings.quantile, previous.threshold)
        if reason or threshold is None:
            self._conclude(model, reason or "threshold")
            return
        first = block = CALL_BLOCK
        if model.block_size:
            # One large block that should nearly suffice, then small ones, so that few draws go to waste.
            expected = previous.draws if previous else self.found + self.wanted
            first = min(model.block_size, expected if self._keeps_half else expected * 9 // 8 + 64)
            block = min(model.block_size, expected // 6 + 128)
        proposal = self.sampler.proposal(model, previous, threshold)
        self.iteration = Iteration(len(self.populations), threshold, proposal, first, block)

    def _conclude(self, model: Model, reason: str) -> None:
        """Make the sample. If the model lacks a value anywhere, first try each point that the regression gives."""
        self.sample = particles = self.populations[-1].particles if self.populations else None
        if particles is not None and self.settings.regression:
            shifts = self.sampler.shifts(self.populations[-1], self.residuals)
            self.sample = reflect(particles + shifts, model.parameters.prior)
            if (self.invalid or self.sampler.met_invalid) and shifts.any():
                if not self.pending_reason:
                    self.pending_reason, self.tried, self.found, self.parts = reason, 0, 0, []
                block = min(model.block_size, len(particles)) or CALL_BLOCK
                self.iteration = Iteration(-1, NO_THRESHOLD, Adjusted(self.sample), block, block)
                return
        self.stop_reason = reason

    def _reason_to_stop(self, last: Population) -> str:
        settings = self.settings
        if self.sampler.has_converged(last):
            return "tolerance"
        if last.acceptance <= settings.min_acceptance:
            return "min_acceptance"
        if len(self.populations) >= settings.max_iterations:
            return "max_iterations"
        return "max_draws" if self.draws - self.tried >= settings.max_draws else ""

    def absorb(self, model: Model, outcome: Outcome) -> None:
        """Take in the outcome of the proposals that start at `tried`."""
        accepted, stop, wanted = outcome.accepted, outcome.stop, self.wanted
        if is_complete := len(accepted.numbers) >= wanted:
            accepted = accepted.select(slice(wanted))
            stop = int(accepted.numbers[-1]) + 1
        if len(accepted.numbers):
            self.parts.append(accepted)
        if len(outcome.invalid):
            self.invalid += int(outcome.invalid.searchsorted(stop))
        self.found += len(accepted.numbers)
        self.draws += stop - self.tried
        self.tried = stop
        is_over = is_complete or stop >= self.limit
        if model.block_size and is_over:
            self.surplus += self.iteration.block_at(stop - 1)[2] - stop
        if is_complete:
            self._close_iteration(model)
        elif self.invalid == self.draws >= min(_ALL_INVALID, self.limit):
            raise never_finite(self.draws)
        elif is_over:
            self._conclude(model, "max_draws" if self.draws >= self.settings.max_draws else "min_acceptance")

    def _close_iteration(self, model: Model) -> None:
        accepted, threshold = Accepted.join(self.parts), self.iteration.threshold
        if self.pending_reason:
            # A particle that would move to where the model has no value stays where it was.
            self.sample = np.where(
                accepted.distances[:, None], self.populations[-1].particles, accepted.theta
            )
            self.stop_reason = self.pending_reason
            return
        if self._keeps_half:
            accepted = accepted.select(
                np.sort(accepted.distances.argsort(kind="stable")[: self.settings.particles])
            )
            threshold = float(accepted.distances.max())
        weights = normalise(accepted.log_weights)
        particles = np.ascontiguousarray(accepted.theta)
        self.populations.append(Population(particles, weights, accepted.distances, threshold, self.tried))
        self.residuals = accepted.residuals
        self.tried = self.found = 0
        self.parts = []
        self.open_iteration(model)

    def advance(self, model: Model, deadline: float = math.inf) -> None:
        """Work in this process until the run stops, or `time.monotonic` passes `deadline`."""
        keep_freed_memory()
        now = time.monotonic()
        while not self.stop_reason:
            start = self.tried
            stop = min(self.iteration.block_at(start)[2], self.limit)
            if not model.block_size:
                # No call is made in vain, and a slow model still returns near the deadline.
                affordable = (deadline - now) / self.seconds_per_draw if self.seconds_per_draw else 1
                stop = min(stop, start + int(max(1, min(self.wanted, affordable))))
            self.absorb(model, try_proposals(model, self.sampler, self.iteration, start, stop))
            before, now = now, time.monotonic()
            self.seconds_per_draw = (now - before) / (stop - start)
            if now > deadline:
                return
