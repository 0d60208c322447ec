"""What every model offers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from cmabc_hpc.core.arrays import Array, Record
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.core.notes import Note
from cmabc_hpc.core.words import suggest
from cmabc_hpc.emulation import grid_calls
from cmabc_hpc.stats.derivatives import differentiate, drive
from cmabc_hpc.stats.noise import NoisePart
from cmabc_hpc.stats.parameters import Parameters

if TYPE_CHECKING:
    from cmabc_hpc.inputs.data import Data
    from cmabc_hpc.parallel.pool import Pool
    from cmabc_hpc.stats.covariances import Covariance


class Model(ABC):
    """The mean data vector as a function of the free parameters.

    A model is built on the master, which checks its settings and does no real work; `prepare` does that.
    It is then pickled for the workers, so it imports heavy libraries only inside the methods that need them.

    Attributes
    ----------
    x
        (p,) abscissa of the data vector.
    block_size
        The most rows that one call should get. 0 marks a model that costs the same a row however it is
        called, so that its rows are spread over the ranks one by one.
    wants_emulator
        Whether the runs should use a fit to the model's calls. See `methods.emulator`.
    covariance_names
        The analytic covariances that `covariance` can give.
    implied
        For dotted keys whose default depends on the study, what leaving them out means in this one.
    identity
        What else decides the model's numbers, and so must be the same when a study is resumed.
    notes
        How the study was understood, and what is doubtful in it. `prepare` may add more.
    uses_grid
        Whether `mean` calls a grid of simulations. Of a user's function, its first calls tell.
    """

    parameters: Parameters
    x: Array
    block_size: int = 0
    makes_noise: bool = False
    wants_emulator: bool = False
    covariance_names: tuple[str, ...] = ()
    x_label: str = "x"
    y_label: str = "y"
    implied: Mapping[str, object] = {}
    identity: Mapping[str, str] = {}
    notes: tuple[Note, ...] = ()
    uses_grid: bool = False

    @property
    def separable_rows(self) -> int:
        """`mean` gives the same bytes if its rows are cut into parts of this many. 0 if no cut is sure to."""
        return int(not self.block_size)

    @abstractmethod
    def mean(self, theta: Array) -> Array:
        """Map (n, d) parameters to a new (n, p) array of means. NaN marks a row that cannot be computed."""

    def mean_and_outputs(self, theta: Array) -> Array:
        """Return `mean`, followed by a column for each of ``parameters.outputs``."""
        return self.mean(theta)

    def simulate(self, theta: Array, *, rng: np.random.Generator) -> Array:
        """Return one noisy data vector at one point. Only a model that `makes_noise` can."""
        raise TypeError("this model gives only a mean")

    def simulate_rows(self, theta: Array, stream_of: Callable[[int], np.random.Generator]) -> Array:
        """Simulate each row of `theta`, with the new generator that `stream_of` makes from its index."""
        return np.array([self.simulate(row, rng=stream_of(index)) for index, row in enumerate(theta)])

    def jacobian(self, theta: Array) -> Array:
        """Return the (d, p) derivatives at one point."""
        return drive(differentiate(theta, self.parameters.prior), self.mean)

    def covariance(self, name: str) -> Covariance:
        """Return the analytic "gaussian" or "gaussian+ssc" covariance at the fiducial parameters."""
        raise TypeError("this model has no analytic covariance")

    def covariance_at(self, theta: Array) -> Covariance | None:
        """Return the "gaussian" covariance at any point, quickly. None if the model has it only at one."""
        return None

    def known_noise(self) -> Array | None:
        """Return (k, p) rows F, where F'F is a covariance that the simulations lack and that is known exactly.

        A template whose amplitude has a normal prior is one such row, times the prior's standard deviation.
        """
        return None

    def with_outside_data(self) -> tuple[Model, Data] | None:
        """Return a copy whose mean goes on to points that were not simulated, and their data and variances."""
        return None

    def outside_chi_squares(self, theta: Array) -> dict[str, float]:
        """Return -2 ln L at one point, for each outside data set by name."""
        return {}

    def errors_near(self, theta: Array) -> Array | None:
        """Return (m, p) independent examples of the error that an emulator makes near the point `theta`.

        They are in the data's units, and their mean square joins the noise. None if the model is exact.
        """
        return None

    def estimated_noise(self, theta: Array, scatter: float = 0.0) -> list[NoisePart]:
        """Return the errors of the model's emulator and grids near `theta`, as parts of the noise.

        With them comes `scatter` times the noise of one row of a grid, which then stands in for simulations.
        """
        parts = grid_calls.noise_parts(self.mean, theta, scatter) if self.uses_grid else []
        errors = self.errors_near(theta)
        return (
            parts if errors is None or not len(errors) else [*parts, NoisePart.estimated("emulator", errors)]
        )

    def posterior_warnings(self, theta: Array, weights: Array) -> list[str]:
        """Return what casts doubt on the model where these (n, d) weighted samples lie."""
        return list(grid_calls.posterior_warnings(self.mean, theta, weights)) if self.uses_grid else []

    def load(self) -> None:  # noqa: B027 (only users' code needs loading)
        """Import the user's code in this process, without calling it."""

    def sources(self) -> dict[str, str]:
        """Return the SHA-256 of each of the user's files that this process has loaded, by name."""
        return {}

    def log_to(self, folder: Path) -> None:  # noqa: B027 (most models print nothing)
        """Send what the model's own code prints to files in `folder`."""

    def prepare(self, pool: Pool) -> None:  # noqa: B027 (most models need no preparation)
        """Do any costly set-up, as tasks of the pool."""

    def preparation_seconds(self) -> float:
        """Estimate the CPU time that `prepare` would take, for a dry run."""
        return 0.0

    def preparation_bytes(self) -> float:
        """Estimate the memory that `prepare` would add, with its libraries, for a dry run."""
        return 0.0

    def covariance_entries(self, name: str) -> int:
        """Count the numbers that `covariance` would hold, for a dry run."""
        return len(self.x) ** 2 if name == "gaussian+ssc" else len(self.x)

    def call_seconds(self) -> float | None:
        """Estimate the cost of one row of `mean`, for a dry run. None if it can be timed before `prepare`."""
        return None

    def describe(self) -> Record:
        """Return numbers, text and arrays to store with the result, such as an emulator's error."""
        return {}


def require_parameters(parameters: Parameters, names: tuple[str, ...], kind: str) -> None:
    """Raise InputError unless the study has exactly the parameters `names`, free or fixed."""
    for name in parameters.tables:
        if name not in names:
            raise InputError(f"parameters.{name}: the {kind} model has no such one. {suggest(name, names)}")
    for name in names:
        if name not in parameters.tables:
            raise InputError(f"the {kind} model needs [parameters.{name}], with min and max, or fixed.")
