"""Perturbation kernels by name. Each is a module whose ``fit`` returns a `Kernel`."""

from __future__ import annotations

from functools import cache
from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from cmabc_hpc.samplers.pmc.kernels.base import Kernel
    from cmabc_hpc.samplers.pmc.population import Population
    from cmabc_hpc.stats.priors import Prior

KERNELS = {
    "gaussian": "cmabc_hpc.samplers.pmc.kernels.gaussian",
    "student": "cmabc_hpc.samplers.pmc.kernels.student",
    "local": "cmabc_hpc.samplers.pmc.kernels.local",
}

_module = cache(import_module)


def fit_kernel(name: str, population: Population, threshold: float, prior: Prior) -> Kernel:
    """Return the mixture that perturbs `population`, for an iteration with this `threshold`."""
    return _module(KERNELS[name]).fit(population, threshold, prior)
