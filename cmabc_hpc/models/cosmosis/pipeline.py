"""Runs a CosmoSIS pipeline in its own folder, with its output in a log."""

from __future__ import annotations

import os
import sys
import tempfile
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

from cmabc_hpc.core import user_files
from cmabc_hpc.core.errors import InputError, JobError
from cmabc_hpc.models.cosmosis.chatter import diverted
from cmabc_hpc.models.cosmosis.recipe import Recipe, import_cosmosis, inside, parse_ini, unset_variables
from cmabc_hpc.models.user_code.loading import loading

_LINES_SHOWN = 15

_pipelines: dict[Recipe, Pipeline] = {}


@cache
def open_log(path: Path | None) -> tuple[int, str]:
    """Return a descriptor that appends to `path`, or to a temporary file on a host that lacks its folder."""
    try:
        return os.open(path or os.devnull, os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o666), str(path or "")
    except OSError:
        return tempfile.mkstemp(prefix="cosmosis-", suffix=".log")


def _forget_namesakes(options: Any) -> None:
    """CosmoSIS imports a module by its file's name alone, and so would reuse that of an earlier pipeline."""
    root = Path(options.get("runtime", "root", fallback="."))
    for module in options.get("pipeline", "modules").split():
        file = root / options.get(module, "file")
        earlier = getattr(sys.modules.get(file.stem), "__file__", None)
        if earlier and not user_files.is_installed(earlier) and Path(earlier).resolve() != file.resolve():
            del sys.modules[file.stem]


class Pipeline:
    """One process's pipeline.

    Attributes
    ----------
    early_output
        What it printed before there was a result folder to log to.
    start, start_block
        The values file's starting point, and its block unless the pipeline fails there. Every process runs that
        point first, since a module may keep something from its first call.
    """

    def __init__(self, recipe: Recipe, broadcasts: list[bytes]) -> None:
        self.recipe, self.early_output, self._broadcasts = recipe, "", broadcasts
        for name, value in recipe.environment.items():
            os.environ.setdefault(name, value)
        cosmosis, options = import_cosmosis(), parse_ini(recipe.options)
        try:
            with self.starting("was set up"):
                cosmosis.logs.set_verbosity(options.get("runtime", "verbosity", fallback="") or "standard")
                _forget_namesakes(options)
                priors = [parse_ini(text) for text in recipe.priors]
                self.listed_priors = cosmosis.runtime.Prior.load_priors(priors)
                self.native = cosmosis.LikelihoodPipeline(
                    options, values=parse_ini(recipe.values), priors=priors
                )
                for module in self.native.modules:
                    user_files.note_file(Path(module.filename).absolute())
        except JobError:
            raise
        except (Exception, SystemExit) as error:
            place = traceback.extract_tb(error.__traceback__)[-1]
            raise InputError(
                f"model.pipeline: cannot set up {recipe.path}: {type(error).__name__}: {error} "
                f"({place.filename}, line {place.lineno}).{unset_variables(str(error))}{self.last_words()}"
            ) from None
        self.start, self.start_block = [parameter.start for parameter in self.native.parameters], None
        with self.starting("was first run"):
            try:
                self.start_block = self.run(self.start)
            except JobError:
                raise
            except (Exception, SystemExit):
                # The study's ranges may leave this point out. If they do not, its next run reports the fault.
                traceback.print_exc()

    @contextmanager
    def starting(self, activity: str) -> Iterator[None]:
        """Let the block run the pipeline's code before the job has begun, and keep what it prints."""
        with tempfile.NamedTemporaryFile(prefix="cosmosis-", suffix=".log") as log:
            try:
                # The file stays if the process ends here.
                activity += f" from {self.recipe.path} (its output is in {log.name})"
                with inside(self.recipe.folder), diverted(log.fileno()), loading(activity, self._broadcasts):
                    yield
            finally:
                self.early_output += Path(log.name).read_text(errors="replace")

    def last_words(self) -> str:
        """Return the end of the early output, to follow an error message."""
        lines = [line for line in self.early_output.splitlines() if line.strip()][-_LINES_SHOWN:]
        return "".join(f"\n  {line}" for line in ["The pipeline last printed:", *lines]) if lines else ""

    def run(self, values: Sequence[float]) -> Any | None:
        """Return the data block at the values of all parameters, or None if the pipeline fails there.

        As in CosmoSIS, an exception is such a failure too, unless the pipeline has debug = T.
        """
        try:
            return self.native.run_parameters(values, all_params=True)
        except Exception as error:
            if self.native.debug or isinstance(error, JobError | MemoryError):
                raise
            traceback.print_exc()
            return None


def pipeline_of(recipe: Recipe, broadcasts: list[bytes]) -> Pipeline:
    """Return this process's pipeline for `recipe`, which is set up only once."""
    if recipe not in _pipelines:
        _pipelines[recipe] = Pipeline(recipe, broadcasts)
    return _pipelines[recipe]
