"""The `theory` command: the model's mean at one point, without the emulator, and its chi-square."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np

from cmabc_hpc.app.assemble import build_model
from cmabc_hpc.core.arrays import Array
from cmabc_hpc.core.cache import expand_home, watching_cache
from cmabc_hpc.core.errors import InputError, ModelError
from cmabc_hpc.core.log import say
from cmabc_hpc.core.notes import Notes
from cmabc_hpc.core.words import suggest
from cmabc_hpc.inputs.data import Data
from cmabc_hpc.inputs.input_file import InputFile
from cmabc_hpc.inputs.load import covariance_for
from cmabc_hpc.inputs.study.schema import Study
from cmabc_hpc.inputs.study.unused import unused_keys
from cmabc_hpc.inputs.surveys.lensing import LensingSettings
from cmabc_hpc.models import model_module
from cmabc_hpc.models.base import Model
from cmabc_hpc.parallel.serial import SerialPool
from cmabc_hpc.stats.covariances import Covariance
from cmabc_hpc.stats.parameters import Parameter


def _moved_to(study: Study, at: dict[str, float]) -> Study:
    """Return the study with `at` as its fiducial point, so that the model checks it like any other."""
    parameters, model = study.parameters, study.model
    tables = dict(parameters.tables)
    # Every free parameter gets a truth, since the centre of a range moves as it widens.
    for name, value in zip(parameters.free, parameters.fiducial.tolist(), strict=True):
        low, high, value = tables[name].min, tables[name].max, at.get(name, value)
        assert low is not None and high is not None
        tables[name] = tables[name].changed(min=min(low, value), max=max(high, value), truth=value)
    for name in [name for name in at if name not in parameters.free]:
        if name in parameters.derived:
            raise InputError(
                f"--at {name}: the study derives it, as {parameters.derived[name]}. Give those parameters."
            )
        # The lensing model has defaults for parameters without a table, and checks their names itself.
        if name not in tables and not isinstance(model, LensingSettings):
            raise InputError(f"--at {name}: the study has no such parameter. {suggest(name, tables)}")
        if model.kind == "python":
            raise InputError(
                f"--at {name}: your function gets only the free parameters. Give it min and max."
            )
        tables[name] = Parameter(fixed=at[name])
    if isinstance(model, LensingSettings):
        model = model.changed(emulator=False)
    return replace(study, model=model, parameters=replace(parameters, tables=tables))


def _covariance(study: Study, data: Data, model: Model) -> tuple[str, Covariance | None]:
    """The first of covariance.truth, or else the one that came with the data."""
    choice = next(iter(study.covariance.truth), "published")
    if isinstance(choice, InputFile):
        return f"covariance in {choice}", covariance_for(choice, data, study, model.x, model.x_label)
    if choice in model.covariance_names and (choice == "gaussian" or data.simulations is None):
        return f"{choice} covariance at this point", model.covariance(choice)
    return "published covariance", data.published


def _write(mean: Array, to: Path) -> None:
    try:
        to.parent.mkdir(parents=True, exist_ok=True)
        to.write_text("".join(f"{value!r}\n" for value in mean.tolist()))
    except OSError as error:
        raise InputError(f"--to {to}: cannot write it: {error.strerror}.") from None


def write_theory(study: Study, at: dict[str, float], to: Path) -> None:
    """Write the mean at `at`, where the other parameters are fiducial, one number a line."""
    to, shown = expand_home(to).absolute(), to  # A model may change the current folder.
    kind = model_module(study.model.kind)
    start = kind.starting_point(study) if hasattr(kind, "starting_point") else {}
    unset = {name: value for name, value in start.items() if study.parameters.tables[name].truth is None}
    study = _moved_to(study, unset | at)
    if (observed := study.data.observed) and to.resolve() == observed.path.resolve():
        raise InputError(f"--to {shown} is data.observed. Choose another file.")
    model, data = build_model(study)
    if model.makes_noise:
        raise InputError("model.simulator has no mean to write. Give model.function instead.")
    if data.observed is not None and len(data.observed) != len(model.x):
        raise InputError(
            f"data.observed has {len(data.observed)} values, but the model gives {len(model.x)}."
        )
    notes = Notes(lambda note: say(str(note)))
    notes.tell(*data.notes, *model.notes, *unused_keys(study, ("model", "parameters", "data", "survey")))
    with watching_cache(notes.tell):
        model.prepare(SerialPool())
    notes.tell(*(note for note in model.notes if note.is_warning))
    theta = study.parameters.fiducial
    [mean] = model.mean(theta[None])
    if not np.isfinite(mean).all():
        raise ModelError(f"the model gives NaN or infinite values at {study.parameters.describe(theta)}.")
    _write(mean, to)
    print(f"Wrote {len(mean)} points to {shown}, at {study.parameters.describe(theta)}.")
    if data.observed is None:
        return
    name, covariance = _covariance(study, data, model)
    if covariance is None or not covariance.is_invertible:
        print("There is no chi-square without an invertible covariance. Give one in covariance.truth.")
    else:
        if (known := model.known_noise()) is not None:
            name, covariance = f"{name} and the model's own known noise", covariance.plus(known)
        chi_square = np.sum(covariance.whiten(data.observed - mean) ** 2)
        print(f"chi-square = {chi_square:.4f} for {len(mean)} points, with the {name}.")
    for outside, value in model.outside_chi_squares(theta).items():
        print(f"-2 ln L = {value:.4f} for {outside}, which model.known names.")
