"""The quantities that a pipeline lists under extra_output, as derived parameters."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from cmabc_hpc.models.cosmosis.pipeline import Pipeline
from cmabc_hpc.stats.parameters import OUTPUT, Parameters

#: These hold chi-squares under the pipeline's own covariance and whole data vectors, which are no parameters.
_LIKELIHOOD_SECTIONS = ("likelihoods", "data_vector", "priors")


def listed_places(pipeline: Pipeline) -> Iterator[str]:
    """Yield "section/name" for each number of extra_output, and "section/name#index" for those of an array."""
    sampled = {
        (parameter.section.lower(), parameter.name.lower()) for parameter in pipeline.native.parameters
    }
    for section, entry in dict.fromkeys(pipeline.native.extra_saves):
        name, _, length = entry.lower().partition("#")
        if section.lower() not in _LIKELIHOOD_SECTIONS and (section.lower(), name) not in sampled:
            place = f"{section.lower()}/{name}"
            yield from [f"{place}#{index}" for index in range(int(length))] if length else [place]


def read_output(block: Any, place: str) -> float:
    """Return the number at one of `listed_places`, or NaN if the block has none there."""
    path, _, index = place.partition("#")
    if not block.has_value(*(key := tuple(path.split("/")))):
        return np.nan
    values = np.ravel(block[key])
    is_there = values.size > int(index) if index else values.size == 1
    return float(values[int(index or 0)]) if is_there and values.dtype.kind in "fiub" else np.nan


def output_formulas(places: list[str], parameters: Parameters) -> dict[str, str]:
    """Name the outputs as parameters are named, and add S8 if they give it. The study's own formulas prevail."""
    names = [place.partition("/")[2].replace("#", "_") for place in places]
    uses = Counter([*names, *(name.lower() for name in parameters.tables)])
    formulas = {}
    for name, place in zip(names, places, strict=True):
        unique = name if uses[name] == 1 else f"{place.partition('/')[0]}__{name}"
        if unique not in parameters.derived:
            formulas[unique] = OUTPUT + place
    spelled = {name.lower(): name for name in (*parameters.tables, *formulas)}
    has_s8 = {"s8", "s_8"} & {*spelled, *map(str.lower, parameters.derived)}
    if "sigma_8" in formulas and "omega_m" in spelled and not has_s8:
        formulas["S8"] = f"sigma_8 * sqrt({spelled['omega_m']} / 0.3)"
    return formulas
