"""A study made concrete: the model, and the observation and simulations of every replicate."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.core.errors import ModelError
from cmabc_hpc.core.streams import stream
from cmabc_hpc.inputs.data import Data
from cmabc_hpc.models.base import Model
from cmabc_hpc.stats.covariances import Covariance, Estimate
from cmabc_hpc.stats.parameters import Parameters

if TYPE_CHECKING:
    from cmabc_hpc.inputs.study.schema import Study

#: The covariance's name in results that come from real simulations, and from a simulator's own noise.
SIMULATIONS = "simulations"
SIMULATOR = "simulator"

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
        if (real := self.data.simulations) is not None:
            return real[self._observed_row(key.replicate, len(real))]
        rng = stream(self.study.seed, "observation", key.covariance, key.replicate)
        if self.study.study.truths == "prior":
            value = self._mock(key.replicate)[1]
            return (
                value if self.model.makes_noise else value + self.truths[key.covariance].draw(1, rng=rng)[0]
            )
        if key.covariance == SIMULATOR:
            return self.model.simulate(self.parameters.fiducial, rng=rng)
        return self.true_mean + self.truths[key.covariance].draw(1, rng=rng)[0]

    def simulations(self, key: DatasetKey) -> Array:
        """Return the (n_s, p) simulations behind the replicate's covariance estimate."""
        rng = stream(self.study.seed, "simulations", *key)
        if (real := self.data.simulations) is None:
            return self.true_mean + self.truths[key.covariance].draw(key.n_s, rng=rng)
        rows = np.arange(len(real))
        if self.data.observed is None:
            rows = np.delete(rows, self._observed_row(key.replicate, len(real)))
        return real[np.sort(rng.choice(rows, key.n_s, replace=False))]

    def estimate(self, key: DatasetKey) -> Estimate:
        """Return the sample covariance of the replicate's simulations."""
        return Estimate.from_simulations(self.simulations(key))
