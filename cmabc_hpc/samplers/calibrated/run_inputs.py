"""All that a calibrated run is told. It never sees the true covariance."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.stats.covariances import Covariance
from cmabc_hpc.stats.noise import NoisePart
from cmabc_hpc.stats.parameters import Parameters


@dataclass(frozen=True, eq=False, kw_only=True)
class RunInputs:
    """The data of one run, and what is known of their noise.

    Attributes
    ----------
    simulations, groups, scale
        The (n_s, p) simulations, if there are any; a label for each, where they share noise; and the observation's
        covariance over that of one of them.
    other_noise
        Gives the parts of the noise that the simulations lack, near any theta.
    starts
        Marks the first point of each block of the data vector.
    probes
        The indices of the points of each part of the data whose fit is tested by itself, by name.
    key
        It starts the run's random streams.
    guide_function
        The guide at any theta, where the noise changes with it.
    refine_guide
        Whitens further what the guide has whitened, by what other simulations have taught.
    simulated_at
        The simulations' theta, if that is known.
    noise_is_fixed
        Whether the simulations are known to have the observation's noise, whatever its theta.
    """

    observation: Array
    parameters: Parameters
    simulations: Array | None
    groups: Array | None = None
    scale: float = 1.0
    other_noise: Callable[[Array], list[NoisePart]]
    guide: Covariance
    starts: Array
    probes: Mapping[str, Array]
    key: tuple[int | str, ...]
    guide_function: Callable[[Array], Covariance] | None = None
    refine_guide: Callable[[Array], Array] | None = None
    simulated_at: Array | None = None
    noise_is_fixed: bool = False
