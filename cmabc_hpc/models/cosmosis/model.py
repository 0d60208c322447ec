"""Joins a pipeline to a study: its parameters, its data, and the model that runs it."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Callable, Iterator
from contextlib import chdir, suppress
from dataclasses import dataclass
from functools import cache
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from cmabc_hpc.core import user_files
from cmabc_hpc.core.arrays import Array
from cmabc_hpc.core.errors import InputError, JobError
from cmabc_hpc.core.notes import Note
from cmabc_hpc.core.settings import setting
from cmabc_hpc.core.streams import stream
from cmabc_hpc.inputs.array_checks import check_covariance, check_vector
from cmabc_hpc.inputs.data import Data
from cmabc_hpc.inputs.input_file import InputFile
from cmabc_hpc.inputs.study.schema import ModelSettings
from cmabc_hpc.models.base import Model
from cmabc_hpc.models.cosmosis.chatter import diverted
from cmabc_hpc.models.cosmosis.parameters import (
    Values,
    parameter_tables,
    unused_priors,
)
from cmabc_hpc.models.cosmosis.pipeline import Pipeline, open_log, pipeline_of
from cmabc_hpc.models.cosmosis.recipe import Recipe, read_recipe
from cmabc_hpc.models.cosmosis.terms import Term, given_names, has_value
from cmabc_hpc.models.user_code.calling import UsersModel
from cmabc_hpc.models.user_code.generators import GlobalGenerators
from cmabc_hpc.models.user_code.loading import users_traceback
from cmabc_hpc.parallel.master_worker import collectives
from cmabc_hpc.stats.covariances import Covariance
from cmabc_hpc.stats.parameters import Parameters

if TYPE_CHECKING:
    from cmabc_hpc.inputs.study.schema import Study

#: Draws from the prior that are tried, if the pipeline fails at its own starting point.
_MOST_DRAWS = 30

#: Simulations that scatter this many times more or less than the pipeline's errors are likely to be of
#: something else. Fewer than `_FEWEST_COMPARED` values can do so by chance.
_SCATTER_RATIO, _FEWEST_COMPARED = 4.0, 10


@dataclass(frozen=True, kw_only=True)
class Settings(ModelSettings):
    """The ``[model]`` table of a pipeline: its ini file, and the folder that it runs from."""

    pipeline: InputFile
    folder: InputFile | None = setting(None, resumable=True)  # noqa: RUF009 (it makes a field)

    def __post_init__(self) -> None:
        if not self.pipeline.path.is_file() or self.pipeline.member:
            raise InputError(f"model.pipeline: {self.pipeline} is not one ini file.")
        if self.folder and not self.folder.path.is_dir():
            raise InputError(f"model.folder: {self.folder} is not a folder.")


def _pipeline(settings: ModelSettings) -> Pipeline:
    assert isinstance(settings, Settings)
    recipe = read_recipe(settings.pipeline.path, settings.folder.path if settings.folder else None)
    return pipeline_of(recipe, collectives.recorded)


def supplied_parameters(settings: ModelSettings, written: dict[str, Any]) -> dict[str, Any]:
    """Return the tables of the values and priors files, with the study's own keys laid over them."""
    return parameter_tables(_pipeline(settings), written)


def _blocks(pipeline: Pipeline, values: Values, points: Array) -> Iterator[tuple[Any, list[str]]]:
    """Yield the block and the names of its terms, at each of `points` that has a value."""
    listed = pipeline.native.options.get("pipeline", "likelihoods", fallback=None)
    for theta in points:
        if (block := pipeline.run(values.at(theta))) is not None:
            names = given_names(block) if listed is None else listed.split()
            if has_value(block, names):
                yield block, names


@cache
def _find_terms(pipeline: Pipeline, values: Values, points: tuple[tuple[float, ...], ...]) -> list[Term]:
    with pipeline.starting("was first run"):
        blocks = _blocks(pipeline, values, np.array(points))
        block, names = next(blocks, (None, []))
        terms = [Term(name, block) for name in names]
        # A second point, so that a term of another form is refused before any work.
        for other, _ in islice(blocks, 1 if terms else 0):
            for term in terms:
                term.mean(other)
    if block is None:
        raise InputError(
            f"model.pipeline: {pipeline.recipe.path} fails at its starting values, and at {_MOST_DRAWS} draws "
            f"from the prior. Check it with CosmoSIS's test sampler.{pipeline.last_words()}"
        )
    if not terms:
        raise InputError(f"model.pipeline: {pipeline.recipe.path} has no likelihood, and so no data to fit.")
    return terms


def _terms(pipeline: Pipeline, parameters: Parameters) -> list[Term]:
    values, prior = Values.of(pipeline, parameters), parameters.prior
    start = values.start.clip(prior.lower, prior.upper)
    points = [start, *prior.draw(_MOST_DRAWS, rng=stream("pipeline"))]
    try:
        return _find_terms(pipeline, values, tuple(tuple(point.tolist()) for point in points))
    except JobError:
        raise
    except (Exception, SystemExit) as error:
        raise InputError(f"model.pipeline: its first run failed:\n{users_traceback(error)}") from None


def _notes(pipeline: Pipeline, terms: list[Term]) -> Iterator[Note]:
    name, options = pipeline.recipe.path.name, pipeline.native.options
    parts = ", then ".join(f"{len(term.data):,} of {term.name}" for term in terms)
    yield Note(f"{name}: the data vector, and so each simulation, has these points: {parts}.")
    for term in terms:
        if term.is_student:
            yield Note(
                f"{name}: the job's own treatment of simulations replaces the Student form of {term.name}."
            )
    if unused := unused_priors(pipeline):
        yield Note(
            f"{name}: as in CosmoSIS, priors of parameters that it lacks do nothing: {', '.join(unused)}."
        )
    if options.get("runtime", "pre_script", fallback=""):
        yield Note.warning(f"{name} has a pre_script, which is not run. Run it yourself first.")


def supplied_data(study: Study) -> Data:
    """Return the likelihoods' data vectors end to end, with their covariances as the published one."""
    from scipy.linalg import block_diag

    pipeline = _pipeline(study.model)
    terms = _terms(pipeline, study.parameters)
    for term in terms:
        check_vector(term.data, f"model.pipeline: the data of '{term.name}'")
        check_covariance(term.covariance, f"model.pipeline: the covariance of '{term.name}'")
    return Data(
        observed=np.concatenate([term.data for term in terms]),
        published=Covariance(block_diag(*(term.covariance for term in terms))),
        notes=tuple(_notes(pipeline, terms)),
    )


def _scatter_warnings(terms: list[Term], data: Data) -> Iterator[Note]:
    """Nothing but their scatter tells whether the simulations list the terms in the pipeline's order."""
    if data.simulations is None or data.kept is not None:
        return
    ends = np.cumsum([len(term.data) for term in terms])[:-1]
    for term, part in zip(terms, np.split(data.simulations, ends, axis=1), strict=True):
        ratio = np.sqrt(np.mean(part.var(axis=0, ddof=1) / np.diag(term.covariance)))
        if part[1:].size >= _FEWEST_COMPARED and not 1 / _SCATTER_RATIO < ratio < _SCATTER_RATIO:
            yield Note.warning(
                f"at the points of {term.name}, the simulations scatter {ratio:.2g} times as much as "
                "the pipeline's covariance says. Check their order and their units."
            )


def _settings_checksum(pipeline: Pipeline) -> str:
    """Of what the modules are told, which includes and environment variables can change."""
    options = pipeline.native.options
    told = [(module.name, options.items(module.name)) for module in pipeline.native.modules]
    return hashlib.sha256(repr(told).replace(str(pipeline.recipe.folder), "").encode()).hexdigest()


class CosmosisModel(UsersModel):
    """The theory vectors of the pipeline's terms, end to end. Each rank sets the pipeline up for itself."""

    def __init__(self, pipeline: Pipeline, parameters: Parameters, data: Data, timeout: float | None) -> None:
        self.recipe: Recipe = pipeline.recipe
        self.terms, self.values = _terms(pipeline, parameters), Values.of(pipeline, parameters)
        self.log: Path | None = None
        own_data = np.concatenate([term.data for term in self.terms])
        assert data.observed is not None
        if len(own_data) not in (len(data.observed), len(() if data.kept is None else data.kept)):
            raise InputError(
                f"data.observed has {len(data.observed):,} values, but the pipeline gives {len(own_data):,}. "
                "Give the points that its own scale cuts keep."
            )
        self.identity = {"the pipeline's data": f"sha256 {hashlib.sha256(own_data.tobytes()).hexdigest()}"}
        self.notes = tuple(_scatter_warnings(self.terms, data))
        super().__init__(parameters, data, timeout)

    @property
    def _pipeline(self) -> Pipeline:
        return pipeline_of(self.recipe, self.broadcasts)

    def _theory(self, theta: Array) -> Array | float:
        with chdir(self.recipe.folder), diverted(open_log(self.log)[0]):
            block = self._pipeline.run(self.values.at(theta))
        return np.nan if block is None else np.concatenate([term.mean(block) for term in self.terms])

    def find_function(self) -> tuple[Callable[..., Any], GlobalGenerators]:
        """Set the pipeline up in this process, and return the function that runs it."""
        _ = self._pipeline
        self._name_log()
        # Every Gaussian likelihood of CosmoSIS draws a mock from NumPy's.
        return self._theory, GlobalGenerators(restore=False, are_used=True)

    def _name_log(self) -> None:
        self.remark = f" (its output is in {open_log(self.log)[1]})" if self.log else ""

    def log_to(self, folder: Path) -> None:
        """Send the pipeline's output to cosmosis.log, beginning with what it has printed so far."""
        self.log = folder / "cosmosis.log"
        self._name_log()
        with suppress(OSError):
            os.write(open_log(self.log)[0], self._pipeline.early_output.encode())

    def sources(self) -> dict[str, str]:
        """Return checksums of the modules' files, and of their options."""
        options = {f"the modules' options in {self.recipe.path.name}": _settings_checksum(self._pipeline)}
        return user_files.files_seen_from(self.recipe.folder) | options


def build(study: Study, data: Data) -> Model:
    """Return the model of the study's pipeline."""
    return CosmosisModel(_pipeline(study.model), study.parameters, data, study.model.timeout)
