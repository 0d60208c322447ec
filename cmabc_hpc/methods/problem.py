"""A study made concrete: the model, and the observation and simulations of every replicate."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.core.errors import ModelError
from cmabc_hpc.core.streams import stream
from cmabc_hpc.inputs.data import Data
from cmabc_hpc.inputs.study.schema import Study
from cmabc_hpc.models.base import Model
from cmabc_hpc.stats.covariances import Covariance, Estimate, reduce_factor
from cmabc_hpc.stats.noise import NoisePart, simulation_parts
from cmabc_hpc.stats.parameters import Parameters

#: The covariance's name in results that come from real simulations, a simulator's own noise and a grid's scatter.
SIMULATIONS, SIMULATOR, GRID_SCATTER = "simulations", "simulator", "grid"

_MOST_TRUTH_DRAWS = 1000


class DatasetKey(NamedTuple):
    """One observation and one covariance estimate, shared by all methods. n_s = 0 means no estimate."""

    covariance: str
    n_s: int
    replicate: int


class RunKey(NamedTuple):
    """What a run is. For a likelihood method, `distance` says which precision matrix it uses."""

    method: str
    covariance: str
    distance: str
    n_s: int
    replicate: int

    @property
    def dataset(self) -> DatasetKey:
        """The observation and simulations that the run analyses."""
        return DatasetKey(self.covariance, self.n_s, self.replicate)


class StatedNoise(NamedTuple):
    """What a study says of its noise, beyond the simulations and the guide.

    Attributes
    ----------
    groups
        A label from 0 for each real simulation, where some share noise.
    scale
        The observation's covariance over that of one real simulation, or of one row of the grid if `from_grid`.
    known
        Rows F, where F'F is a covariance that the simulations lack. The model's own join once it is prepared.
    starts
        Marks the first point of each block, if the study gives them.
    guide_simulations, refine_guide
        Other mocks; and in their place, once the problem is prepared, the whitening that they teach.
    """

    groups: Array | None = None
    scale: float = 1.0
    known: Array | None = None
    from_grid: bool = False
    starts: Array | None = None
    guide_simulations: Array | None = None
    refine_guide: Callable[[Array], Array] | None = None


@dataclass(frozen=True, eq=False)
class Problem:
    """Everything that a worker needs for any run of the study.

    Attributes
    ----------
    truths, truth_names
        The covariances of ``covariance.truth``, and all their names: a model's own come once it is prepared.
        With real simulations only the "likelihood" method has any.
    sources
        Every name that a dataset's covariance can have: those of `truths`, or SIMULATIONS, or SIMULATOR.
    n_s
        The study's sample sizes, with defaults filled in.
    true_mean, jacobian
        The model and its (d, p) derivatives at the fiducial parameters. Empty for a simulator, and the
        derivatives also where nothing needs them.
    fingerprint
        The model's values at its `fixed_points`, which a resumed job compares with the stored ones.
    call_seconds
        What one model call took. It steers scheduling, and never a number.
    survey_alone
        The problem as its files describe it, if outside data have been appended to it.
    guide_function, simulated_at
        The guide at any theta, where the noise changes with it; and the simulations' theta, if that is known.

    `assemble.build_problem` gives the fields that need no work, and `assemble.prepare_problem` the rest.
    """

    study: Study
    model: Model
    data: Data
    truths: dict[str, Covariance]
    guide: Covariance | None
    sources: tuple[str, ...]
    n_s: tuple[int, ...]
    true_mean: Array = field(default_factory=lambda: np.empty(0))
    jacobian: Array = field(default_factory=lambda: np.empty((0, 0)))
    call_seconds: float = 0.0
    truth_names: tuple[str, ...] = ()
    guide_function: Callable[[Array], Covariance] | None = None
    simulated_at: Array | None = None
    noise: StatedNoise = field(default_factory=StatedNoise)
    survey_alone: Problem | None = None
    fingerprint: Array = field(default_factory=lambda: np.empty((0, 0)))

    @property
    def parameters(self) -> Parameters:
        """The study's parameters and their prior."""
        return self.study.parameters

    @property
    def size(self) -> int:
        """p, the length of the data vector."""
        return len(self.model.x)

    @property
    def noise_is_fixed(self) -> bool:
        """Whether the observation has the simulations' own noise, as mocks and held-out simulations do."""
        return self.data.simulations is None or self.data.observed is None

    def datasets(self) -> Iterator[DatasetKey]:
        """Yield the key of every replicate at every n_s."""
        for covariance in self.sources:
            for n_s in self.n_s:
                for replicate in range(self.study.study.replicates):
                    yield DatasetKey(covariance, n_s, replicate)

    def _observed_row(self, replicate: int, count: int) -> int:
        """The simulation that plays the observation. None repeats until all have had a turn."""
        turn, place = divmod(replicate, count)
        return int(stream(self.study.seed, "held out", turn).permutation(count)[place])

    def truth(self, key: DatasetKey) -> Array:
        """Return the theta of a mock observation, which is the same for every n_s and covariance."""
        return (
            self._mock(key.replicate)[0] if self.study.study.truths == "prior" else self.parameters.fiducial
        )

    def _mock(self, replicate: int) -> tuple[Array, Array]:
        """Draw a truth from the part of the prior where the model has a value, and return that value too."""
        rng = stream(self.study.seed, "truth", replicate)
        for _ in range(_MOST_TRUTH_DRAWS):
            theta = self.parameters.prior.draw(1, rng=rng)
            value = (
                self.model.simulate(theta[0], rng=rng)
                if self.model.makes_noise
                else self.model.mean(theta)[0]
            )
            if np.isfinite(value).all():
                return theta[0], value
        raise ModelError(
            f'study.truths = "prior": the model has no value at {_MOST_TRUTH_DRAWS} draws from the prior in a '
            "row. Narrow the parameters' min and max."
        )

    def observation(self, key: DatasetKey) -> Array:
        """Return the replicate's observation, which is the same at every n_s."""
        if self.data.observed is not None:
            return self.data.observed
        if (known := self.noise.known) is None:
            return self._like_a_simulation(key)
        rng = stream(self.study.seed, "known noise", key.replicate)
        return self._like_a_simulation(key) + rng.standard_normal(len(known)) @ known

    def _like_a_simulation(self, key: DatasetKey) -> Array:
        """A mock observation, still without the known noise."""
        if (real := self.data.simulations) is not None:
            row, scale = real[self._observed_row(key.replicate, len(real))], self.noise.scale
            return row if scale == 1 else self.true_mean + np.sqrt(scale) * (row - self.true_mean)
        rng = stream(self.study.seed, "observation", key.covariance, key.replicate)
        if self.study.study.truths == "prior":
            value = self._mock(key.replicate)[1]
            return (
                value if self.model.makes_noise else value + self.truths[key.covariance].draw(1, rng=rng)[0]
            )
        if key.covariance == SIMULATOR:
            return self.model.simulate(self.parameters.fiducial, rng=rng)
        return self.true_mean + self.truths[key.covariance].draw(1, rng=rng)[0]

    def _chosen_rows(self, key: DatasetKey, count: int) -> Array:
        """Which real simulations a replicate uses: whole groups, and never that of the observation."""
        rng, rows = stream(self.study.seed, "simulations", *key), np.arange(count)
        groups = rows if self.noise.groups is None else self.noise.groups
        if self.data.observed is None:
            rows = rows[groups != groups[self._observed_row(key.replicate, count)]]
        if self.noise.groups is None:
            return np.sort(rng.choice(rows, key.n_s, replace=False))
        ranks = rng.permutation(groups.max() + 1)[groups[rows]]
        rows = rows[ranks.argsort(kind="stable")]
        # One group alone cannot measure what it shares.
        other = max(key.n_s - 1, int(np.count_nonzero(ranks == ranks.min())))
        return np.sort(np.append(rows[: key.n_s - 1], rows[other]))

    def simulations(self, key: DatasetKey) -> Array:
        """Return the (n_s, p) simulations behind the replicate's covariance estimate."""
        if (real := self.data.simulations) is not None:
            return real[self._chosen_rows(key, len(real))]
        rng = stream(self.study.seed, "simulations", *key)
        return self.true_mean + self.truths[key.covariance].draw(key.n_s, rng=rng)

    def groups(self, key: DatasetKey) -> Array | None:
        """Return the labels of those simulations, if some share noise."""
        groups = self.noise.groups
        return None if groups is None else groups[self._chosen_rows(key, len(groups))]

    def estimate(self, key: DatasetKey) -> Estimate:
        """Return the observation's covariance as the replicate's simulations estimate it, plus the known noise."""
        parts = simulation_parts(self.simulations(key), self.groups(key))
        factors = [part.scaled(self.noise.scale).factor for part in parts]
        if self.noise.known is not None:
            factors.append(self.noise.known)
        return Estimate(reduce_factor(factors[0] if len(factors) == 1 else np.vstack(factors)), key.n_s)

    def total_covariance(self, name: str) -> Covariance:
        """Return one of `truths`, plus the known noise."""
        truth, known = self.truths[name], self.noise.known
        return truth if known is None else truth.plus(known)

    def other_noise(self, theta: Array) -> list[NoisePart]:
        """Return the parts of the noise near `theta` that the simulations lack."""
        parts = self.model.estimated_noise(theta, self.noise.scale if self.noise.from_grid else 0.0)
        return parts if self.noise.known is None else [*parts, NoisePart.known(self.noise.known)]
