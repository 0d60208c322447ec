"""What a pipeline brings to a study: its parameters, its data, and notes on how it was understood."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from cmabc_hpc.core.errors import InputError
from cmabc_hpc.core.notes import Note
from cmabc_hpc.core.settings import setting
from cmabc_hpc.core.words import counted, listing
from cmabc_hpc.inputs.array_checks import check_covariance, check_vector
from cmabc_hpc.inputs.data import Data
from cmabc_hpc.inputs.input_file import InputFile
from cmabc_hpc.inputs.study.schema import ModelSettings, Study
from cmabc_hpc.models.cosmosis.contents import Contents, find_contents
from cmabc_hpc.models.cosmosis.outputs import listed_places, output_formulas
from cmabc_hpc.models.cosmosis.parameters import Values, parameter_tables, unused_priors
from cmabc_hpc.models.cosmosis.pipeline import Pipeline, pipeline_of
from cmabc_hpc.models.cosmosis.recipe import read_recipe
from cmabc_hpc.parallel.master_worker import collectives
from cmabc_hpc.stats.covariances import Covariance
from cmabc_hpc.stats.parameters import Parameters


@dataclass(frozen=True, kw_only=True)
class Settings(ModelSettings):
    """The ``[model]`` table of a pipeline. docs/models.md describes the keys."""

    pipeline: InputFile
    folder: InputFile | None = setting(None, resumable=True)  # noqa: RUF009 (it makes a field)
    emulator: bool = False
    known: tuple[str, ...] = ()
    theory: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if not self.pipeline.path.is_file() or self.pipeline.member:
            raise InputError(f"model.pipeline: {self.pipeline} is not one ini file.")
        if self.folder and not self.folder.path.is_dir():
            raise InputError(f"model.folder: {self.folder} is not a folder.")
        for place in self.theory:
            if place.count("/") != 1:
                raise InputError(f"model.theory: '{place}' is no place in a data block. Write section/name.")

    def derived(self, parameters: Parameters) -> dict[str, str]:
        """Return the quantities of extra_output, and S8 if they give it."""
        pipeline = open_pipeline(self)
        if not any(listed_places(pipeline)):
            return {}
        return output_formulas(
            find_contents(pipeline, parameters, self.known, self.theory).outputs, parameters
        )


def open_pipeline(settings: ModelSettings) -> Pipeline:
    """Read the ini files, and return this process's pipeline for them."""
    assert isinstance(settings, Settings)
    recipe = read_recipe(settings.pipeline.path, settings.folder.path if settings.folder else None)
    return pipeline_of(recipe, collectives.recorded)


def contents_of(study: Study, pipeline: Pipeline) -> Contents:
    """Return how the study takes the pipeline's likelihoods."""
    assert isinstance(study.model, Settings)
    return find_contents(pipeline, study.parameters, study.model.known, study.model.theory)


def supplied_parameters(settings: ModelSettings, written: dict[str, Any]) -> dict[str, Any]:
    """Return the tables of the values and priors files, with the study's own keys laid over them."""
    return parameter_tables(open_pipeline(settings), written)


def starting_point(study: Study) -> dict[str, float]:
    """Return the values file's start for each free parameter, inside the study's ranges."""
    parameters = study.parameters
    start = Values.of(open_pipeline(study.model), parameters).start
    return dict(
        zip(parameters.free, start.clip(parameters.prior.lower, parameters.prior.upper).tolist(), strict=True)
    )


def _sentences(pipeline: Pipeline, contents: Contents) -> Iterator[str]:
    if contents.simulated:
        parts = ", then ".join(f"{len(term.data):,} of {term.name}" for term in contents.simulated)
        yield f"the data vector, and so each simulation, has these points: {parts}."
    if contents.replaced:
        yield f"model.theory and data.observed take the place of {listing(contents.replaced)}."
    for term in contents.simulated:
        if term.is_student:
            yield f"the job's own treatment of simulations replaces the Student form of {term.name}."
        if len(term.templates):
            yield f"{term.name} marginalises over {counted(len(term.templates), 'template')}, and so does the job."
    for term in contents.gaussian:
        yield f"{term.name} adds {counted(len(term.data), 'point')} with a known covariance."
    if contents.others:
        yield f"one more point carries the log-likelihood of {listing(contents.others)}."
    if missing := [place for place in listed_places(pipeline) if place not in contents.outputs]:
        yield f"extra_output lists {listing(missing)}, where the pipeline saves no single number."
    if unused := unused_priors(pipeline):
        yield f"as in CosmoSIS, priors of parameters that it lacks do nothing: {', '.join(unused)}."


def pipeline_notes(pipeline: Pipeline, contents: Contents) -> Iterator[Note]:
    """Yield how each likelihood counts, and what the job ignores."""
    name = pipeline.recipe.path.name
    yield from (Note(f"{name}: {sentence}") for sentence in _sentences(pipeline, contents))
    if pipeline.native.options.get("runtime", "pre_script", fallback=""):
        yield Note.warning(f"{name} has a pre_script, which is not run. Run it yourself first.")


def supplied_data(study: Study) -> Data | None:
    """Return the simulated likelihoods' data end to end, with their covariances as the published one."""
    from scipy.linalg import block_diag

    contents = contents_of(study, open_pipeline(study.model))
    for term in (*contents.simulated, *contents.gaussian):
        check_vector(term.data, f"model.pipeline: the data of '{term.name}'")
        check_covariance(term.covariance, f"model.pipeline: the covariance of '{term.name}'")
    if contents.others and study.study.truths == "prior":
        raise InputError(
            f'study.truths = "prior" makes mock data, which {listing(contents.others)} in model.known cannot take. '
            "List the other likelihoods under likelihoods in [pipeline], and take it out of model.known."
        )
    if not contents.simulated:
        if study.data.observed is None:
            raise InputError("model.theory needs data.observed: the file of the data that it predicts.")
        return None
    return Data(
        observed=np.concatenate([term.data for term in contents.simulated]),
        published=Covariance(block_diag(*(term.covariance for term in contents.simulated))),
    )
