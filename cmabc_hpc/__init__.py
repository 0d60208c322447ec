"""Parameter inference with a covariance estimated from as few as two simulations.

The names in `__all__` are the public API. The modules are internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from cmabc_hpc.api import Posterior, infer
    from cmabc_hpc.errors import InputError, ModelError

__version__ = "0.1.0"
__all__ = ["InputError", "ModelError", "Posterior", "infer"]


def __getattr__(name: str) -> Any:
    # On demand, because the command line must set the number of threads before NumPy loads.
    if name in __all__:
        return getattr(import_module("cmabc_hpc.api"), name)
    raise AttributeError(f"module 'cmabc_hpc' has no attribute '{name}'")
