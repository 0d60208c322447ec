"""The universe and survey behind a set of maps, and whether another study shares them."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator

import numpy as np

from cmabc_hpc.core.arrays import Array, Record
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.core.words import counted
from cmabc_hpc.inputs.data import Data
from cmabc_hpc.inputs.study.schema import Study
from cmabc_hpc.inputs.surveys.lensing import LensingSettings, check_lensing, fiducial_cosmology, make_probes
from cmabc_hpc.inputs.surveys.shape_noise import with_headers
from cmabc_hpc.theory.galaxies import Galaxies

#: Values that agree this well are one value, written with fewer digits or as S8.
_ROUNDING = 1e-4
#: A sky fraction this near to the mask's changes no error bar by more than 1%.
_F_SKY_TOLERANCE = 0.02


def deciding_data(data: Data, is_shear: bool) -> Data:
    """Return what maps take from an observation: its bands, n(z) and depth, or nothing."""
    # Maps of one convergence bin follow [survey] and [maps] alone, or their stored folders would not extend.
    if data.layout is None or (data.layout.is_spectral and not is_shear and not data.layout.pairs.any()):
        return Data()
    return Data(x=data.x, layout=data.layout, redshifts=data.redshifts, bins=data.bins)


def shape_noise(study: Study, data: Data, sources: Galaxies) -> Array:
    """Return each bin's noise spectrum, from [survey] or else from the headers of a survey's file."""
    survey = study.survey
    if data.redshifts is not None:
        survey = with_headers(survey, data.redshifts.samples, sources.bins)
        if not (survey.gives("density") and survey.gives("sigma_eps")):
            raise InputError(
                "maps need the shape noise of data.observed, which does not state it. Give survey.density (each "
                "bin's galaxies per square arcminute) and survey.sigma_eps (sqrt(2) times the dispersion of one "
                "ellipticity component)."
            )
    return survey.noise(sources.shares, "knox")


def stated_f_sky(study: Study) -> float | None:
    """Return the sky fraction of [survey], unless that is only the default."""
    return study.survey.f_sky if study.survey.gives("area") else None


def origin(study: Study, data: Data) -> Record:
    """Return what to store with the maps for `survey_differences` and `truth_differences`."""
    sources = check_lensing(study, data)
    return {
        "cosmology": json.dumps(fiducial_cosmology(study, data)),
        "z": sources.z,
        "sources_below_z": np.squeeze(sources.below),
    }


def _listed(values: Array | tuple[float, ...]) -> str:
    return ", ".join(f"{value:.4g}" for value in values)


def _noise_differences(study: Study, noise: Array, theirs: Array, survey: Record) -> list[str]:
    if np.allclose(noise, theirs, rtol=3 * _ROUNDING, atol=0):
        return []
    keys = [key for key in ("density", "sigma_eps") if list(getattr(study.survey, key)) != survey[key]]
    named = [
        f"survey.{key} is {_listed(getattr(study.survey, key))}, not {_listed(survey[key])}" for key in keys
    ]
    return named or [f"the shape noise is {_listed(noise)}, not {_listed(theirs)}"]


def survey_differences(study: Study, data: Data, stored: Record, survey: Record) -> Iterator[str]:
    """Name what differs from the maps' `stored` arrays and the `survey` table that they were made with."""
    sources, theirs = check_lensing(study, data), np.atleast_2d(stored["sources_below_z"])
    if sources.bins != len(theirs):
        yield f"it has {counted(sources.bins, 'redshift bin')}, not {len(theirs)}"
        return
    yield from _noise_differences(
        study, shape_noise(study, data, sources), np.atleast_1d(stored["noise"]), survey
    )
    f_sky = study.survey.f_sky
    if f_sky != survey["f_sky"] and not math.isclose(f_sky, stored["f_sky"], rel_tol=_F_SKY_TOLERANCE):
        yield f"survey.f_sky is {f_sky:g}, not the mask's {stored['f_sky']:.4f}"
    below = [np.interp(stored["z"], sources.z, row) for row in sources.below]
    if np.abs(below - theirs).max() > _ROUNDING:
        yield "n(z) is not theirs"


def truth_differences(study: Study, data: Data, stored: Record, model: Record) -> Iterator[str]:
    """Name the true or fixed parameters, and the keys of the maps' `model` table, that are not the maps'."""
    for key in ("power", "neutrinos"):
        if (ours := getattr(study.model, key)) != (made := model.get(key, getattr(LensingSettings, key))):
            yield f'model.{key} is "{ours}", not "{made}"'
    # A free parameter without a truth claims nothing, and neither does what follows from it.
    truths = {name: study.parameters.tables[name].truth for name in study.parameters.free}
    claimed = make_probes(study, data).values(
        {name: math.nan if v is None else v for name, v in truths.items()}
    )
    theirs = json.loads(stored["cosmology"])
    for name in fiducial_cosmology(study, data):
        # Maps that were made without a systematic have its parameters at 0.
        value, other = claimed[name], theirs.get(name, 0.0)
        if not math.isnan(value) and not math.isclose(value, other, rel_tol=_ROUNDING):
            yield f"{name} is {value:g}, not {other:g}"
    yield from aligned_truths(study)


def aligned_truths(study: Study) -> Iterator[str]:
    """Name each alignment amplitude whose truth is not 0, since the maps have no alignments."""
    for name in study.parameters.free:
        if name.startswith("A_IA") and (truth := study.parameters.tables[name].truth):
            yield f"{name} is {truth:g}, not 0 (the maps have no alignments)"
