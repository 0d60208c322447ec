"""Where the noise of the mocks, and the simulations that go with each, come from."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.core.streams import stream
from cmabc_hpc.methods.problem import DatasetKey, Problem
from cmabc_hpc.stats.noise import contrasts, simulation_parts

#: With fewer independent simulations, even a coverage of 40% in place of 68% could not be told from chance.
FEWEST_HELD_OUT = 20


class MockNoise(ABC):
    """The noise of mocks that are numbered from 0, apart from the known noise and the model's own error.

    Attributes
    ----------
    n_s
        How many simulations each mock is analysed with.
    description
        Sentences that say what the noise is, and so what the test can and cannot show.
    """

    description: str

    def __init__(self, problem: Problem, key: DatasetKey) -> None:
        self._problem, self._key, self.n_s = problem, key, key.n_s

    @abstractmethod
    def draw(self, mock: int) -> Array:
        """Return the (p,) noise of the observation."""

    @abstractmethod
    def simulations(self, mock: int) -> Array:
        """Return the (n_s, p) simulations, which are independent of that noise."""

    def groups(self, mock: int) -> Array | None:
        """Return their labels, if some share noise."""
        return self._problem.groups(self._key)

    def trials(self, mocks: int) -> float:
        """Return how many independent trials so many mocks are worth, at the least."""
        return mocks

    def _stream(self, purpose: str, mock: int) -> np.random.Generator:
        return stream(self._problem.study.seed, "check", purpose, mock)


class HeldOutSimulations(MockNoise):
    """Each simulation in turn gives the noise, and those outside its group measure it."""

    def __init__(self, problem: Problem, key: DatasetKey, sizes: Array) -> None:
        real = problem.data.simulations
        assert real is not None
        # A study without an observation says itself that its simulations are mocks at its truth.
        self._is_centred = problem.data.observed is not None or problem.parameters.truth is None
        holding = replace(
            problem,
            data=replace(problem.data, observed=None),
            noise=problem.noise._replace(known=None),
            true_mean=real.mean(axis=0) if self._is_centred else problem.true_mean,
        )
        super().__init__(holding, key._replace(n_s=min(key.n_s, len(real) - int(sizes.max()))))
        self._rows, self._groups = len(real), len(sizes)
        self.description = (
            f"Each mock has the noise of one of your {len(real):,} simulations, and is analysed with {self.n_s:,} "
            f"{'others' if len(sizes) == len(real) else 'from other groups'}. That tests the error bars on their "
            "real noise. It cannot show noise that the simulations lack"
            + (", or a model that misses their mean." if self._is_centred else ".")
        )

    def draw(self, mock: int) -> Array:
        """Return a simulation's deviation, at the observation's scale."""
        noise = self._problem.observation(self._key._replace(replicate=mock)) - self._problem.true_mean
        # A mean that includes the simulation has taken some of its noise.
        return noise * np.sqrt(self._groups / (self._groups - 1)) if self._is_centred else noise

    def simulations(self, mock: int) -> Array:
        """Return a random choice of the simulations outside that one's group."""
        return self._problem.simulations(self._key._replace(replicate=mock))

    def groups(self, mock: int) -> Array | None:
        """Return their labels, if some share noise."""
        return self._problem.groups(self._key._replace(replicate=mock))

    def trials(self, mocks: int) -> float:
        """Count the mocks of one group as a single trial, by the design effect of Kish."""
        used = min(mocks, self._rows)
        return used / (1 + (used - 1) * (self._rows / self._groups - 1) / (self._rows - 1))


class TrueDraws(MockNoise):
    """New draws for every mock, from the covariance that the study draws its own simulations from."""

    def __init__(self, problem: Problem, key: DatasetKey) -> None:
        super().__init__(problem, key)
        self._covariance = problem.truths[key.covariance]
        self.description = (
            f"Each mock and its {key.n_s:,} simulations are new Gaussian draws from the covariance "
            f"'{key.covariance}'. That tests the method with this model and these priors. It cannot show whether "
            "that covariance or the model is right."
        )

    def draw(self, mock: int) -> Array:
        """Return one draw."""
        return self._covariance.draw(1, rng=self._stream("noise", mock))[0]

    def simulations(self, mock: int) -> Array:
        """Return other draws, about the fiducial model."""
        return self._problem.true_mean + self._covariance.draw(
            self.n_s, rng=self._stream("simulations", mock)
        )


class StandInDraws(MockNoise):
    """New draws for every mock, from a covariance of full rank that resembles a few real simulations.

    It has their variances, and the mean of their correlations and the guide's. Draws from their singular estimate
    alone would lie in a few directions, which learnt weights simply remove.
    """

    def __init__(self, problem: Problem, key: DatasetKey) -> None:
        super().__init__(problem, key)
        real = problem.data.simulations
        assert real is not None
        parts = simulation_parts(real, problem.noise.groups)
        self._mean, self._factor = real.mean(axis=0), np.vstack([part.factor for part in parts])
        self._variances = np.sum(self._factor**2, axis=0)
        self._shared = self._correlation_in_groups(real, problem.noise.groups)
        self.description = (
            f"Your {len(real):,} simulations are too few to hold out, which takes {FEWEST_HELD_OUT} independent "
            "ones. So each mock and its simulations are new Gaussian draws from a blend of their covariance and "
            "the guide. That tests the method with this model and these priors. It cannot show whether your "
            "simulations are right, independent or Gaussian enough, or whether the model is right."
        )

    def _correlation_in_groups(self, real: Array, labels: Array | None) -> float:
        if labels is None or len(np.unique(labels)) == len(labels):
            return 0.0
        within = np.vstack([contrasts(real[labels == label]) for label in np.unique(labels)])
        varies = self._variances > 0
        return float(np.clip(1 - np.mean(within[:, varies] ** 2 / self._variances[varies]), 0, 1))

    def _draws(self, count: int, rng: np.random.Generator) -> Array:
        guide = self._problem.guide
        assert guide is not None
        like_guide = guide.draw(count, rng=rng) * np.sqrt(self._variances / guide.variances)
        return (like_guide + rng.standard_normal((count, len(self._factor))) @ self._factor) / np.sqrt(2)

    def draw(self, mock: int) -> Array:
        """Return one draw, at the observation's scale."""
        return np.sqrt(self._problem.noise.scale) * self._draws(1, self._stream("noise", mock))[0]

    def simulations(self, mock: int) -> Array:
        """Return other draws, in groups that share as much as the real ones."""
        rng = self._stream("simulations", mock)
        rows = self._draws(self.n_s, rng)
        if (labels := self.groups(mock)) is not None:
            shared = self._draws(labels.max() + 1, rng)[labels]
            rows = np.sqrt(1 - self._shared) * rows + np.sqrt(self._shared) * shared
        return self._mean + rows


class NoSimulations(MockNoise):
    """For a study whose grid stands in for simulations, so that all the noise comes with the model."""

    description = ""

    def draw(self, mock: int) -> Array:
        """Return no noise."""
        return np.zeros(self._problem.size)

    def simulations(self, mock: int) -> Array:
        """Return none."""
        return np.empty((0, self._problem.size))


def most_real_noise(problem: Problem, key: DatasetKey) -> MockNoise:
    """Choose the noise for mocks of the dataset `key`."""
    if problem.noise.from_grid:
        return NoSimulations(problem, key)
    if (real := problem.data.simulations) is None:
        return TrueDraws(problem, key)
    sizes = np.ones(len(real), int) if problem.noise.groups is None else np.bincount(problem.noise.groups)
    if len(sizes) < FEWEST_HELD_OUT:
        return StandInDraws(problem, key)
    return HeldOutSimulations(problem, key, sizes)
