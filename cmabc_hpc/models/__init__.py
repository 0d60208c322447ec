"""Models by kind. A kind is a module with a `Settings` dataclass and ``build(study, data) -> Model``.

A kind that knows more of the study may add ``supplied_parameters(settings, written) -> dict``, which completes
the raw ``[parameters]`` table, and ``supplied_data(study) -> Data``, with an observation and its covariance.
"""

from importlib import import_module
from types import ModuleType

MODELS = {
    "affine": "cmabc_hpc.models.affine",
    "quadratic": "cmabc_hpc.models.quadratic",
    "lensing": "cmabc_hpc.models.lensing",
    "python": "cmabc_hpc.models.python",
    "cosmosis": "cmabc_hpc.models.cosmosis",
    "grid": "cmabc_hpc.models.grid",
}


def model_module(kind: str) -> ModuleType:
    return import_module(MODELS[kind])
