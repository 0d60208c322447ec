"""Markov chains on a surrogate, run side by side. Where they end, proposals for the real model begin.

The moves are Crank-Nicolson steps (Cotter et al. 2013) that keep a *reference* distribution: the noise law, put
through a linear map and the chart. For a linear model the reference is the surrogate's posterior, and every
step is an accepted, independent draw. So the number of parameters costs steps, and never importance weight.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.samplers.calibrated.modes.noise_law import log_sum
from cmabc_hpc.samplers.calibrated.proposals.straightening import Chart
from cmabc_hpc.samplers.calibrated.proposals.surrogate import Surrogate

#: A step's length is the stride times a factor within this ratio of 1. From 1 on, it is an independent draw.
_STRIDE_RANGE = 3.0

#: The change in ln(stride) over the acceptance's excess. One step of all chains measures that well.
_TUNING_GAIN = 2.0

#: Points evaluated together, which bounds the memory.
_MOST_AT_ONCE = 4096


class States(NamedTuple):
    """Points as noise and as x, with the log densities of the surrogate and the reference's components."""

    noise: Array
    x: Array
    log_target: Array
    log_reference: Array

    def select(self, rows: Array) -> States:
        """Return some of the chains."""
        return States(*(column[rows] for column in self))

    @property
    def log_weights(self) -> Array:
        """Return ln(target density / reference density) of each state."""
        return self.log_target - log_sum(self.log_reference)


@dataclass(frozen=True, eq=False)
class Walker:
    """The reference is ``chart.bend(centre + noise @ shape)``, with the noise drawn as for proposals."""

    surrogate: Surrogate
    chart: Chart
    centre: Array
    shape: Array
    stride: float = _STRIDE_RANGE

    @classmethod
    def plain(cls, surrogate: Surrogate) -> Walker:
        """Return a walker that takes the model to be linear."""
        size = len(surrogate.mode.centre)
        return cls(surrogate, Chart(surrogate.mode.coordinates), np.zeros(size), np.eye(size))

    def _states(self, noise: Array, x: Array) -> States:
        law, (_, measured, is_inside) = self.surrogate.mode.law, self.surrogate(x)
        log_target = self.surrogate.mode.log_proposal(measured)
        log_target[~(is_inside & np.isfinite(log_target))] = -np.inf
        return States(noise, x, log_target, law.proposal_components(law.squares(noise)))

    def at(self, x: Array) -> States:
        """Return the states at the coordinates `x`."""
        return self._states(np.linalg.solve(self.shape.T, (self.chart.straighten(x) - self.centre).T).T, x)

    def from_noise(self, noise: Array) -> States:
        """Return the states to which draws of the reference's noise lead."""
        return self._states(noise, self.chart.bend(self.centre + noise @ self.shape))

    def draw(self, count: int, *, rng: np.random.Generator) -> States:
        """Draw from the reference."""
        law = self.surrogate.mode.law
        return self.from_noise(law.draw(law.labels(count, rng=rng), rng=rng))

    def weighted_draws(self, count: int, from_prior: int, *, rng: np.random.Generator) -> tuple[Array, Array]:
        """Draw x from the reference and from the prior. Return ln of weights that sum to the integral."""
        place, parts = self.chart.place, [self.draw(count, rng=rng)]
        for start in range(0, from_prior, _MOST_AT_ONCE):
            parts.append(
                self.at(place.x_of(place.prior.draw(min(_MOST_AT_ONCE, from_prior - start), rng=rng)))
            )
        x = np.concatenate([part.x for part in parts])
        log_density = np.concatenate([log_sum(part.log_reference) for part in parts])
        log_density += np.log(count) - np.linalg.slogdet(self.shape)[1] - x.shape[1] / 2 * np.log(2 * np.pi)
        if from_prior:
            theta, pulls = place.locate(x)
            log_prior = place.prior.log_density(theta) + place.log_volume - place.log_density_ratio(pulls)
            log_density = np.logaddexp(log_density, np.log(from_prior) + log_prior)
        return x, np.concatenate([part.log_target for part in parts]) - log_density

    def step(self, states: States, *, rng: np.random.Generator) -> tuple[States, Array]:
        """Move every chain once. Also return the correlation of each with where it was."""
        law, count = self.surrogate.mode.law, len(states.x)
        lengths = np.minimum(1, self.stride * _STRIDE_RANGE ** rng.uniform(-1, 1, count))
        log_reference = log_sum(states.log_reference)
        shares = np.exp(states.log_reference - log_reference[:, None]).cumsum(axis=1)[:, :-1]
        own = np.count_nonzero(shares < rng.random((count, 1)), axis=1)
        fresh = law.draw(np.where(lengths < 1, own, law.labels(count, rng=rng)), rng=rng)
        kept = np.sqrt(1 - lengths**2)
        tried = self.from_noise(kept[:, None] * states.noise + lengths[:, None] * fresh)
        moves = -rng.standard_exponential(count) < tried.log_weights - (states.log_target - log_reference)
        moved = States(*(np.where(moves, new.T, old.T).T for new, old in zip(tried, states, strict=True)))
        return moved, np.where(moves, kept, 1)

    def with_stride_for(self, acceptance: float, best: float) -> Walker:
        """Return a walker whose steps bring `acceptance` closer to `best`."""
        return replace(
            self, stride=min(_STRIDE_RANGE, self.stride * float(np.exp(_TUNING_GAIN * (acceptance - best))))
        )


@dataclass(frozen=True, eq=False)
class Chains:
    """Chains that have settled on a surrogate's posterior.

    Attributes
    ----------
    steps
        A proposal is a chain moved on by so many steps.
    is_settled
        Whether they have forgotten where they started.
    """

    walker: Walker
    states: States
    steps: int
    is_settled: bool

    def draw(self, count: int, *, rng: np.random.Generator) -> States:
        """Return `count` states that are nearly independent of each other."""
        states = self.states.select(rng.integers(len(self.states.x), size=count))
        for _ in range(self.steps):
            states = self.walker.step(states, rng=rng)[0]
        return states
