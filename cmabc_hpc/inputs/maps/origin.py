"""The universe and survey behind a set of maps, and whether another study shares them."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from cmabc_hpc.core.arrays import Record
from cmabc_hpc.inputs.lensing import fiducial_cosmology
from cmabc_hpc.inputs.sources import make_sources

if TYPE_CHECKING:
    from cmabc_hpc.inputs.study.schema import Study

#: Values that agree this well are one value, written with fewer digits or as S8.
_ROUNDING = 1e-4
#: A sky fraction this near to the mask's changes no error bar by more than 1%.
_F_SKY_TOLERANCE = 0.02


def origin(study: Study) -> Record:
    """Return what to store with the maps for `survey_differences` and `truth_differences`."""
    sources = make_sources(study.survey, None)
    return {
        "cosmology": json.dumps(fiducial_cosmology(study)),
        "z": sources.z,
        "sources_below_z": sources.below[0],
    }


def survey_differences(study: Study, stored: Record, survey: Record) -> Iterator[str]:
    """Name what differs from the maps' `stored` arrays and the `survey` table that they were made with."""
    for key in ("density", "sigma_eps"):
        (ours,), (theirs,) = getattr(study.survey, key), survey[key]
        if not math.isclose(ours, theirs, rel_tol=_ROUNDING):
            yield f"survey.{key} is {ours:g}, not {theirs:g}"
    f_sky = study.survey.f_sky
    if f_sky != survey["f_sky"] and not math.isclose(f_sky, stored["f_sky"], rel_tol=_F_SKY_TOLERANCE):
        yield f"survey.f_sky is {f_sky:g}, not the mask's {stored['f_sky']:.4f}"
    sources = make_sources(study.survey, None)
    below = np.interp(stored["z"], sources.z, sources.below[0])
    if np.abs(below - stored["sources_below_z"]).max() > _ROUNDING:
        yield "n(z) is not theirs"


def truth_differences(study: Study, stored: Record) -> Iterator[str]:
    """Name the true or fixed parameters that are not the maps'. A free one without a truth claims nothing."""
    tables = study.parameters.tables
    unknown = {name for name in study.parameters.free if tables[name].truth is None}
    if "S8" in tables and unknown & {"S8", "Omega_m"}:
        unknown.add("sigma_8")
    theirs = json.loads(stored["cosmology"])
    for name, value in fiducial_cosmology(study).items():
        if name not in unknown and not math.isclose(value, theirs[name], rel_tol=_ROUNDING):
            yield f"{name} is {value:g}, not {theirs[name]:g}"
    if "A_IA" in study.parameters.free and tables["A_IA"].truth:
        yield f"A_IA is {tables['A_IA'].truth:g}, not 0 (the maps have no alignments)"
