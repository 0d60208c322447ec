"""A maps folder as the simulations of an inference."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from cmabc_analysis import open_result
from cmabc_analysis.errors import ResultError
from cmabc_analysis.maps.covariance_check import MapSet
from cmabc_hpc.core.arrays import Array, Record
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.core.notes import Note
from cmabc_hpc.inputs.data import Data
from cmabc_hpc.inputs.input_file import InputFile
from cmabc_hpc.inputs.maps import matching
from cmabc_hpc.inputs.maps.bands import check_statistics
from cmabc_hpc.inputs.maps.origin import deciding_data, survey_differences, truth_differences
from cmabc_hpc.inputs.study.schema import Study
from cmabc_hpc.inputs.surveys.cuts import apply_cuts
from cmabc_hpc.inputs.surveys.windows import Weights, spectral_window
from cmabc_hpc.theory.binning import Binning
from cmabc_hpc.theory.layout import Layout


def _read(ref: InputFile) -> tuple[MapSet, Record]:
    """Return the folder's maps, and the study that made them."""
    try:
        result = open_result(ref.path)
        maps = MapSet.read(result)
    except ResultError as error:
        advice = f" For one file a simulation, give a glob such as '{ref.path.name}/*.txt'."
        if (ref.path / "study.h5").exists():
            advice = ""
        raise InputError(
            f"{ref.key}: a folder must be the result of a maps job, but {error}{advice}"
        ) from None
    if result.kind != "maps":
        raise InputError(f"{ref.key}: {ref.path} is the result of an inference, not of a maps job.")
    if maps is None or len(maps) < 2:
        raise InputError(
            f"{ref.key}: {ref.path} has fewer than two finished maps. "
            "Run its maps job again, with a larger maps.count if it has finished."
        )
    return maps, result.study


def _check_match(ref: InputFile, study: Study, data: Data, maps: MapSet, made_with: Record) -> None:
    if study.model.kind in ("affine", "quadratic"):
        raise InputError(f'{ref.key}: the {study.model.kind} model cannot describe maps. Use "lensing".')
    if study.model.kind != "lensing":
        return  # A user's own model says nothing that could be compared.
    data = deciding_data(data, maps.b_modes is not None)
    differences = list(survey_differences(study, data, maps.setup, made_with["survey"]))
    # Beside a real observation the maps give only a covariance, for which a nearby cosmology is usual.
    if study.data.observed is None:
        differences += truth_differences(study, data, maps.setup, made_with["model"])
    if differences:
        raise InputError(
            f"{ref.key}: this study differs from the maps in {ref.path}: {'; '.join(differences)}. "
            "Use the maps' settings, or make maps from this study."
        )


def maps_layout(x: Array, pairs: Array, windows: Array, lower: Array, upper: Array) -> Layout:
    """Return the spectra at `x` whose (p, ell) `windows` start at ell = 0."""
    ell = np.arange(windows.shape[1])
    bands = zip(windows, lower.astype(float), upper.astype(float), strict=True)
    made = tuple(spectral_window(Weights(ell, row), low, high, "the maps") for row, low, high in bands)
    return Layout(np.full(len(x), "cl"), x, pairs, made)


def line_up(study: Study, data: Data, maps: Data) -> tuple[Data, Array]:
    """Cut the observation, and give it the simulations of `maps`. Also returns which of their points it has.

    A survey's file has windows of its own; any other observation is taken to share the maps'.
    """
    assert maps.layout is not None and maps.simulations is not None
    places = np.arange(len(maps.layout.x))
    if data.observed is None:
        return maps, places
    if data.pairs is None:
        matching.check_plain_vector(study, data, maps.layout)
        data = apply_cuts(replace(data, x=maps.x, layout=maps.layout), study.data)
        places = places if data.kept is None else places[data.kept]
    else:
        data = apply_cuts(data, study.data)
        places = matching.matching_points(study, data, maps.layout)
    return replace(data, simulations=maps.simulations[:, places], notes=data.notes + maps.notes), places


def with_maps(whole: Data, ref: InputFile, study: Study) -> Data:
    """Add the noise-subtracted band powers of a maps folder to the uncut observation, if there is one."""
    check_statistics(study, whole)
    if whole.layout is not None:
        Binning.of(whole.layout)  # asks for any edges that the file lacks
    maps, made_with = _read(ref)
    _check_match(ref, study, whole, maps, made_with)
    (first, end), planned, setup = maps.edges, made_with["maps"]["count"], maps.setup
    note = (
        f"The simulations are {len(maps)}{f' of {planned}' if len(maps) < planned else ''} maps, "
        f"in {len(first)} bands from ell = {first.min():.0f} to {end.max() - 1:.0f}."
    )
    layout = maps_layout(
        setup["centres"], maps.pairs - 1, setup["windows"], setup.get("lower", first), setup.get("upper", end)
    )
    simulated = Data(x=setup["centres"], simulations=maps.powers, layout=layout, notes=(Note(note),))
    data, places = line_up(study, whole, simulated)
    if data.observed is None:
        return data
    if whole.pairs is not None:
        matching.check_units(study, data, maps, places)
    warnings = [
        *matching.area_warnings(study, setup["f_sky"]),
        *matching.scatter_warnings(data, maps, places),
    ]
    return replace(data, notes=(*data.notes, *warnings))
