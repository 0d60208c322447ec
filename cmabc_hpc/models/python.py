"""A user's Python function as the model: a mean, or a simulator that makes its own noise."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

from cmabc_hpc.core import user_files
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.core.notes import Note
from cmabc_hpc.core.settings import setting
from cmabc_hpc.inputs.data import Data
from cmabc_hpc.inputs.input_file import InputFile
from cmabc_hpc.inputs.study.schema import ModelSettings, Study
from cmabc_hpc.models.base import Model
from cmabc_hpc.models.user_code.calling import UsersModel
from cmabc_hpc.models.user_code.generators import GlobalGenerators
from cmabc_hpc.models.user_code.loading import load_function
from cmabc_hpc.models.user_code.noise import check_noise
from cmabc_hpc.parallel.pool import Pool
from cmabc_hpc.stats.parameters import Parameters


@dataclass(frozen=True, kw_only=True)
class Settings(ModelSettings):
    """The ``[model]`` table of a user's function or simulator."""

    function: InputFile | None = None
    simulator: InputFile | None = None
    vectorized: bool = False
    emulator: bool = False
    block_size: int = setting(256, at_least=1, at_most=1_000_000)

    def __post_init__(self) -> None:
        if self.function and self.simulator:
            raise InputError("model.function and model.simulator exclude each other. Give one.")
        if self.simulator and self.vectorized:
            raise InputError("model.vectorized is for a function. A simulator gets one theta a call.")
        if self.simulator and self.emulator:
            raise InputError("model.emulator is for a function. A simulator's noise cannot be emulated.")


@cache
def _generators_of(source: InputFile) -> GlobalGenerators:
    """One for the process, to which the model is sent many times."""
    return GlobalGenerators(restore=False)


def _noise_warning(model: Model, _: None) -> str:
    return check_noise(model)


class PythonModel(UsersModel):
    """Calls `source`, a function or the file that holds one, which each rank imports for itself."""

    def __init__(
        self, source: InputFile | Callable[..., Any], settings: Settings, parameters: Parameters, data: Data
    ) -> None:
        self.source = source
        self.makes_noise = settings.simulator is not None
        self.wants_emulator = settings.emulator
        self.block_size = settings.block_size if settings.vectorized else 0
        super().__init__(parameters, data, settings.timeout)

    def find_function(self) -> tuple[Callable[..., Any], GlobalGenerators]:
        """Import the file if there is one. A notebook's function shares its generators with the user."""
        if isinstance(self.source, InputFile):
            return load_function(self.source, self.broadcasts), _generators_of(self.source)
        return self.source, GlobalGenerators(restore=True)

    def sources(self) -> dict[str, str]:
        """Return checksums of the model's file and of the neighbours that it has imported."""
        return (
            user_files.files_seen_from(self.source.path.parent) if isinstance(self.source, InputFile) else {}
        )

    def prepare(self, pool: Pool) -> None:
        """Check that a simulator's noise follows its generator."""
        if self.makes_noise:
            [(_, warning)] = pool.map(_noise_warning, [None], self)
            self.notes = (Note.warning(warning),) if warning else ()


def build(study: Study, data: Data) -> Model:
    """Import the user's file, so that a fault in it is reported before any work."""
    settings = study.model
    assert isinstance(settings, Settings)
    if not (source := settings.function or settings.simulator):
        raise InputError('a python model needs model.function = "my_model.py:mean", or model.simulator.')
    model = PythonModel(source, settings, study.parameters, data)
    model.load()
    return model
