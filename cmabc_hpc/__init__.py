"""Parameter inference with a covariance estimated from as few as two simulations.

The names in `__all__` are the public API. The modules are internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from cmabc_hpc.core.version import VERSION

if TYPE_CHECKING:
    from cmabc_hpc.app.api import Posterior, infer
    from cmabc_hpc.core.errors import InputError, ModelError

__version__ = VERSION
__all__ = ["InputError", "ModelError", "Posterior", "infer"]


def __getattr__(name: str) -> Any:
    # On demand, because the command line must set the number of threads before NumPy loads.
    if name in __all__:
        return getattr(import_module("cmabc_hpc.app.api"), name)
    raise AttributeError(f"module 'cmabc_hpc' has no attribute '{name}'")
