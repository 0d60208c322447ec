"""Distances by name. Each is a module with ``check(problem, name)`` and ``build(name, context)``."""

from importlib import import_module
from types import ModuleType

DISTANCES = {
    "parameter": "cmabc_hpc.pmc.distances.parameter",
    "parameter-abs": "cmabc_hpc.pmc.distances.parameter",
    "mahalanobis": "cmabc_hpc.pmc.distances.mahalanobis",
    "inverse-variance": "cmabc_hpc.pmc.distances.inverse_variance",
    "acf": "cmabc_hpc.pmc.distances.acf",
}


def distance_module(name: str) -> ModuleType:
    return import_module(DISTANCES[name])
