"""A user's Python function as the model: a mean, or a simulator that makes its own noise."""

from __future__ import annotations

import sys
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.core.errors import InputError, ModelError
from cmabc_hpc.core.settings import setting
from cmabc_hpc.core.streams import stream
from cmabc_hpc.core.words import suggest
from cmabc_hpc.inputs.data import Data
from cmabc_hpc.inputs.study.files import InputFile
from cmabc_hpc.inputs.study.schema import ModelSettings
from cmabc_hpc.models.base import Model
from cmabc_hpc.parallel.watch import call_limit
from cmabc_hpc.stats.parameters import Parameters

if TYPE_CHECKING:
    from cmabc_hpc.inputs.study.schema import Study


@dataclass(frozen=True, kw_only=True)
class Settings(ModelSettings):
    function: InputFile | None = None
    simulator: InputFile | None = None
    vectorized: bool = False
    block_size: int = setting(256, at_least=1, at_most=1_000_000)

    def __post_init__(self) -> None:
        if self.function and self.simulator:
            raise InputError("model.function and model.simulator exclude each other. Give one.")
        if self.simulator and self.vectorized:
            raise InputError("model.vectorized is for a function. A simulator gets one theta a call.")


def _users_traceback(error: BaseException) -> str:
    report = traceback.TracebackException.from_exception(error)
    own = [frame for frame in report.stack if frame.filename != __file__ and "<frozen" not in frame.filename]
    report.stack = traceback.StackSummary.from_list(own)
    return "".join(report.format()).rstrip()


@cache
def _import_file(path: Path) -> ModuleType:
    # The file may import its neighbours, as it could if it were run as a script.
    sys.path.insert(0, str(path.parent))
    name = f"cmabc_model_{path.stem}"
    module = sys.modules[name] = ModuleType(name)
    module.__file__ = str(path)
    # From the source: cached bytecode can be stale, and would litter the user's folder.
    exec(compile(path.read_bytes(), path, "exec", dont_inherit=True), vars(module))
    return module


def _load(source: InputFile) -> Callable[..., Any]:
    try:
        module = _import_file(source.path)
    except (Exception, SystemExit) as error:
        raise InputError(f"{source.key}: cannot import {source.path}:\n{_users_traceback(error)}") from None
    if callable(function := getattr(module, source.member or "", None)):
        return function
    names = [
        name for name, value in vars(module).items() if getattr(value, "__module__", "") == module.__name__
    ]
    if not source.member:
        example = f"{source.path.name}:{names[0] if names else 'mean'}"
        raise InputError(f'{source.key}: name the function after a colon, as in "{example}".')
    advice = suggest(source.member, names) if names else "It defines none."
    raise InputError(f"{source.key}: {source.path} has no function '{source.member}'. {advice}")


class PythonModel(Model):
    """Calls `source`, a function or the file that holds one, which each rank imports at its first call."""

    def __init__(
        self, source: InputFile | Callable[..., Any], settings: Settings, parameters: Parameters, data: Data
    ) -> None:
        self.source = source
        self.parameters = parameters
        self.timeout = settings.timeout
        self.makes_noise = settings.simulator is not None
        self.block_size = settings.block_size if settings.vectorized else 0
        self.kept = data.kept
        if data.observed is not None:
            size, self.sized_by = len(data.observed), "the observation has"
        elif data.simulations is not None:
            size, self.sized_by = data.simulations.shape[1], "each simulation has"
        else:
            size, self.sized_by = self._size_of_output(), "its first call gave"
        self.x = np.arange(size, dtype=float) if data.x is None else data.x
        self.x_label = "index" if data.x is None else "x"

    def _size_of_output(self) -> int:
        theta = self.parameters.fiducial
        extra = [stream("size")] if self.makes_noise else []
        return self._call(theta[None] if self.block_size else theta, *extra).size

    def _where(self, theta: Array) -> str:
        more = f" (the first of {len(theta)} rows)" if theta.ndim == 2 and len(theta) > 1 else ""
        return self.parameters.describe(np.atleast_2d(theta)[0]) + more

    def _call(self, theta: Array, *extra: object) -> Array:
        function = _load(self.source) if isinstance(self.source, InputFile) else self.source
        try:
            if self.timeout is None:
                output = function(theta.copy(), *extra)
            else:
                with call_limit(self.timeout, lambda: self._where(theta)):
                    output = function(theta.copy(), *extra)
        except (Exception, SystemExit) as error:
            raise ModelError(
                f"the model failed at {self._where(theta)}:\n{_users_traceback(error)}"
            ) from error
        try:
            if output is not None and not np.iscomplexobj(output):
                return np.array(output, dtype=float)
        except (TypeError, ValueError):
            pass
        raise ModelError(
            f"the model returned {output!r:.80} at {self._where(theta)}. It must return numbers."
        )

    def _output(self, theta: Array, *extra: object) -> Array:
        output = self._call(theta, *extra)
        expected = (*theta.shape[:-1], len(self.x))
        if output.shape == expected:
            return output
        if self.kept is not None and output.shape == (*theta.shape[:-1], len(self.kept)):
            return output[..., self.kept]
        if output.shape == expected[:-1] and len(self.x) == 1:
            return output[..., None]
        if not output.ndim and not np.isfinite(output):
            return np.full(expected, np.nan)
        raise InputError(
            f"the model returned shape {output.shape} at {self._where(theta)}, but {self.sized_by} "
            f"{len(self.x)} values. It must return shape {expected}."
        )

    def mean(self, theta: Array) -> Array:
        if self.block_size:
            starts = range(0, len(theta), self.block_size)
            return np.concatenate([self._output(theta[start : start + self.block_size]) for start in starts])
        return np.array([self._output(row) for row in theta])

    def simulate(self, theta: Array, *, rng: np.random.Generator) -> Array:
        return self._output(theta, rng)


def build(study: Study, data: Data) -> Model:
    settings = study.model
    assert isinstance(settings, Settings)
    if not (source := settings.function or settings.simulator):
        raise InputError('a python model needs model.function = "my_model.py:mean", or model.simulator.')
    _load(source)
    return PythonModel(source, settings, study.parameters, data)
