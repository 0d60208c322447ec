"""All that a calibrated run is told. It never sees the true covariance."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.stats.covariances import Covariance
from cmabc_hpc.stats.priors import Prior


@dataclass(frozen=True, eq=False)
class RunInputs:
    """
    Attributes
    ----------
    starts
        Marks the first point of each block of the data vector.
    key
        It starts the run's random streams.
    guide_function
        The guide at any theta, where the noise changes with it.
    simulated_at
        The simulations' theta, if that is known.
    noise_is_fixed
        Whether the simulations are known to have the observation's noise, whatever its theta.
    """

    observation: Array
    simulations: Array
    guide: Covariance
    prior: Prior
    starts: Array
    key: tuple[int | str, ...]
    guide_function: Callable[[Array], Covariance] | None = None
    simulated_at: Array | None = None
    noise_is_fixed: bool = False
