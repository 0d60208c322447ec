"""Reads and checks the files that a study names."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.inputs.checks import check_covariance, check_simulations, check_vector
from cmabc_hpc.inputs.cuts import apply_cuts, cut_covariance
from cmabc_hpc.inputs.data import Data
from cmabc_hpc.inputs.matrices import find_covariance
from cmabc_hpc.inputs.observation import read_observation
from cmabc_hpc.inputs.simulations import read_simulations
from cmabc_hpc.inputs.study.files import InputFile
from cmabc_hpc.inputs.tables import read_contents
from cmabc_hpc.inputs.vectors import check_same_x
from cmabc_hpc.stats.covariances import Covariance

if TYPE_CHECKING:
    from cmabc_hpc.inputs.study.schema import Study


def _linear_x(x: Array | None, study: Study, ref: InputFile) -> Array | None:
    if x is None:
        return None
    if study.data.x_scale == "log10":
        if x.max() > 30:
            raise InputError(
                f'{ref.key}: x reaches {x.max():g} in {ref}, so it is no log10. Set data.x_scale = "linear".'
            )
        return 10**x
    if study.model.kind in ("lensing", "quadratic") and x.max() < 6 and (x != x.round()).any():
        raise InputError(
            f"{ref.key}: x runs from {x.min():.3g} to {x.max():.3g} in {ref}, which looks like log10(ell) "
            'and not ell. Set data.x_scale = "log10".'
        )
    return x


def _with_maps(data: Data, ref: InputFile, study: Study) -> Data:
    from cmabc_hpc.inputs.maps.simulations import load_maps

    try:
        maps = load_maps(ref, study)
    except InputError as error:
        if (ref.path / "study.h5").exists():
            raise
        raise InputError(
            f"{error} For one file a simulation, give a glob such as '{ref.path.name}/*.txt'."
        ) from None
    assert maps.simulations is not None and maps.bands is not None
    if data.observed is None:
        return maps
    lower, upper = maps.bands.lower, maps.bands.upper
    if len(data.observed) != len(lower):
        raise InputError(
            f"data.observed: {study.data.observed} has {len(data.observed):,} points, and the maps in {ref} "
            f"have {len(lower):,} bands."
        )
    if data.x is not None and (outside := (data.x < lower) | (data.x > upper)).any():
        point = outside.argmax()
        raise InputError(
            f"data.observed: point {point + 1} of {study.data.observed} is at ell = {data.x[point]:g}, "
            f"outside the maps' band from {lower[point]:g} to {upper[point]:g}. Both need the same bands."
        )
    # A survey's file has windows of its own; any other observation is taken to share the maps'.
    x = data.x if data.bands else maps.x
    data = apply_cuts(
        replace(data, x=x, bands=data.bands or maps.bands, notes=data.notes + maps.notes),
        study.data,
    )
    return replace(
        data, simulations=maps.simulations if data.kept is None else maps.simulations[:, data.kept]
    )


def _with_simulations(whole: Data, saved_x: Array | None, ref: InputFile, study: Study) -> Data:
    """Simulations may have all the observation's points, or only those that the scale cuts keep."""
    data = apply_cuts(whole, study.data)
    sizes = tuple(len(vector) for vector in (whole.observed, data.observed) if vector is not None)
    values, x, labels = read_simulations(ref, study.covariance.simulations_in, sizes, saved_x)
    x = _linear_x(x, study, ref)
    if data.kept is not None and values.shape[1] == len(data.kept):
        values, x = values[:, data.kept], None if x is None else x[data.kept]
    if x is not None and data.x is not None:
        check_same_x(x, data.x, f"{ref.key}: {ref}")
    values = check_simulations(values, f"{ref.key}: {ref}", labels)
    notes = [*data.notes, f"{ref.path.name}: read {len(values):,} simulations of {values.shape[1]:,} points."]
    if data.observed is not None and (same := (values == data.observed).all(axis=1)).any():
        which = labels[same.argmax()] if labels else f"number {same.argmax() + 1}"
        notes.append(
            f"Warning: the observation is also one of the simulations ({which}). Error bars assume that the "
            "two are independent, so leave it out of them."
        )
    return replace(data, simulations=values, x=x if data.x is None else data.x, notes=tuple(notes))


def load_data(study: Study, supplied: Data | None = None) -> Data:
    """Return the observation and simulations, with the scale cuts made and x linear.

    `supplied` is an observation and covariance that come with the model. `data.observed` replaces its values.
    """
    observed, simulations = study.data.observed, study.covariance.simulations
    data, saved_x = supplied or Data(), None
    if observed is not None:
        data = read_observation(observed, study.data)
        if supplied is not None and data.published is None:
            data = replace(data, published=supplied.published, notes=supplied.notes + data.notes)
        data, saved_x = replace(data, x=_linear_x(data.x, study, observed)), data.x
    if simulations is None:
        data = apply_cuts(data, study.data)
    elif simulations.path.is_dir():
        data = _with_maps(data, simulations, study)
    else:
        data = _with_simulations(data, saved_x, simulations, study)

    # A survey's file is checked only now, since it may hold anything at the points that are cut.
    if data.observed is not None:
        check_vector(data.observed, f"data.observed: {observed}")
    if data.published is not None:
        name = f"data.observed: the covariance in {observed}"
        data = replace(data, published=Covariance(check_covariance(data.published.values, name)))
    return data


def read_covariance(ref: InputFile, size: int, kept: Array | None = None) -> Covariance:
    """Read variances or a matrix for `size` points. With scale cuts (`Data.kept`) the file may be uncut."""
    contents = read_contents(ref)
    values = find_covariance(contents, (size,) if kept is None else (len(kept), size))
    if kept is not None and len(values) == len(kept):
        values = cut_covariance(values, kept)
    return Covariance(check_covariance(values, contents.source, size))
