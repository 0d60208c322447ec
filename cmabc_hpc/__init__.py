"""Parameter inference with a covariance estimated from as few as two simulations.

The names in `__all__` are the public API. The modules are internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from cmabc_hpc.core.version import VERSION

if TYPE_CHECKING:
    from cmabc_hpc.app.notebook.infer import infer
    from cmabc_hpc.app.notebook.infer_study import infer_study
    from cmabc_hpc.app.notebook.posterior import Posterior
    from cmabc_hpc.core.errors import InputError, ModelError
    from cmabc_hpc.emulation.grid import Grid

__version__ = VERSION
__all__ = ["Grid", "InputError", "ModelError", "Posterior", "infer", "infer_study"]

_HOMES = {
    "Grid": "emulation.grid",
    "Posterior": "app.notebook.posterior",
    "infer": "app.notebook.infer",
    "infer_study": "app.notebook.infer_study",
}


def __getattr__(name: str) -> Any:
    # On demand, because the command line must set the number of threads before NumPy loads.
    if name in __all__:
        return getattr(import_module(f"cmabc_hpc.{_HOMES.get(name, 'core.errors')}"), name)
    raise AttributeError(f"module 'cmabc_hpc' has no attribute '{name}'")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
