"""A maps folder as the simulations of an inference."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from cmabc_analysis import open_result
from cmabc_analysis.errors import ResultError
from cmabc_analysis.maps import MapSet
from cmabc_hpc.core.arrays import Record
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.inputs.data import Data
from cmabc_hpc.inputs.lensing import check_one_bin
from cmabc_hpc.inputs.maps.origin import survey_differences, truth_differences
from cmabc_hpc.inputs.study.files import InputFile
from cmabc_hpc.theory.layout import LOWEST_ELL, Bands

if TYPE_CHECKING:
    from cmabc_hpc.inputs.study.schema import Study


def _read(ref: InputFile) -> tuple[MapSet, Record]:
    """Return the folder's maps, and the study that made them."""
    try:
        result = open_result(ref.path)
        maps = MapSet.read(result)
    except ResultError as error:
        raise InputError(f"{ref.key}: a folder must be the result of a maps job, but {error}") from None
    if result.kind != "maps":
        raise InputError(f"{ref.key}: {ref.path} is the result of an inference, not of a maps job.")
    if maps is None or len(maps) < 2:
        raise InputError(
            f"{ref.key}: {ref.path} has fewer than two finished maps. "
            "Run its maps job again, with a larger maps.count if it has finished."
        )
    return maps, result.study


def _check_match(ref: InputFile, study: Study, stored: Record, survey: Record) -> None:
    if study.model.kind in ("affine", "quadratic"):
        raise InputError(f'{ref.key}: the {study.model.kind} model cannot describe maps. Use "lensing".')
    if study.model.kind != "lensing":
        return  # A user's own model says nothing that could be compared.
    check_one_bin(study)
    differences = list(survey_differences(study, stored, survey))
    # Beside a real observation the maps give only a covariance, for which a nearby cosmology is usual.
    if study.data.observed is None:
        differences += truth_differences(study, stored)
    if differences:
        raise InputError(
            f"{ref.key}: this study differs from the maps in {ref.path}: {'; '.join(differences)}. "
            "Use the maps' settings, or make maps from this study."
        )


def load_maps(ref: InputFile, study: Study) -> Data:
    """Return the maps' noise-subtracted band powers, with the windows that bin a model to match."""
    maps, made_with = _read(ref)
    stored = maps.setup
    _check_match(ref, study, stored, made_with["survey"])
    edges, windows = stored["edges"], stored["windows"]
    bands = Bands(
        pairs=np.zeros((len(windows), 2), int),
        ell=np.arange(LOWEST_ELL, windows.shape[1], dtype=float),
        windows=windows[:, LOWEST_ELL:],
        lower=edges[:-1].astype(float),
        upper=edges[1:].astype(float),
    )
    planned = made_with["maps"]["count"]
    note = (
        f"The simulations are {len(maps)}{f' of {planned}' if len(maps) < planned else ''} maps, "
        f"in {len(windows)} bands from ell = {edges[0]} to {edges[-1] - 1}."
    )
    return Data(x=stored["centres"], simulations=maps.powers, bands=bands, notes=(note,))
