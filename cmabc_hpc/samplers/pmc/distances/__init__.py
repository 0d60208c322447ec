"""Distances by name: modules with ``check(problem, name, pilot_draws)`` and ``build(name, context)``."""

from importlib import import_module
from types import ModuleType

DISTANCES = {
    "parameter": "cmabc_hpc.samplers.pmc.distances.parameter",
    "parameter-abs": "cmabc_hpc.samplers.pmc.distances.parameter",
    "mahalanobis": "cmabc_hpc.samplers.pmc.distances.mahalanobis",
    "inverse-variance": "cmabc_hpc.samplers.pmc.distances.inverse_variance",
    "acf": "cmabc_hpc.samplers.pmc.distances.acf",
}


def distance_module(name: str) -> ModuleType:
    """Import the module of a distance in `DISTANCES`."""
    return import_module(DISTANCES[name])
