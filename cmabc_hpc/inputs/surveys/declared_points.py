"""The points of a plain table, or of mocks, as the keys of ``[data]`` declare them."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.core.notes import Note
from cmabc_hpc.inputs.data import Data
from cmabc_hpc.inputs.study.data_settings import DataSettings, for_statistic
from cmabc_hpc.inputs.study.survey_settings import SurveySettings
from cmabc_hpc.inputs.surveys.bin_edges import ask_for_edges, study_edges
from cmabc_hpc.inputs.surveys.blocks import Block, join_blocks
from cmabc_hpc.inputs.surveys.galaxies import make_lenses, make_sources
from cmabc_hpc.theory.statistics import STATISTICS
from cmabc_hpc.theory.statistics.base import Statistic
from cmabc_hpc.theory.tracers import LENS, SOURCE


def declares_points(settings: DataSettings) -> bool:
    """Whether ``[data]`` gives the binning of a plain table or of mocks. That of C_ell may be in [survey]."""
    if settings.statistics == ("cl",):
        return settings.ell_range is not None or settings.ell_edges is not None
    return bool(settings.statistics)


def _centres(statistic: Statistic, settings: DataSettings, source: str) -> Array:
    if statistic.axis == "mode":
        if not (count := for_statistic(settings.points, statistic.name)):
            raise InputError(f"data.points is missing. Give the number of modes of {statistic.name} a pair.")
        return np.arange(1.0, count + 1)
    if (edges := study_edges(statistic, settings, None)) is None:
        raise ask_for_edges(statistic, source)
    return np.sqrt(edges[1:] * edges[:-1])


def _pairs(statistic: Statistic, bins: int, lenses: int, *, has_lens_crosses: bool) -> Array:
    if statistic.kinds == (LENS, SOURCE):
        return np.indices((lenses, bins)).reshape(2, -1).T
    pairs = np.column_stack(np.triu_indices(bins if statistic.is_shear else lenses))
    return pairs if statistic.is_shear or has_lens_crosses else pairs[pairs[:, 0] == pairs[:, 1]]


def planned_points(
    settings: DataSettings,
    bins: int,
    x: Array | None = None,
    source: str = "the study",
    *,
    lenses: int = 0,
    has_lens_crosses: bool = True,
) -> Data:
    """The points that ``[data]`` declares: by statistic, then by pair (1-1, 1-2, ..., 2-2, ...), then by x."""
    blocks, start = [], 0
    for name in settings.statistics:
        centres = _centres(STATISTICS[name], settings, source)
        pairs = _pairs(STATISTICS[name], bins, lenses, has_lens_crosses=has_lens_crosses)
        planned = np.tile(centres, len(pairs))
        given = planned if x is None else x[start : start + len(planned)]
        edges = None if STATISTICS[name].axis == "mode" else study_edges(STATISTICS[name], settings, None)
        places = given - 1 if edges is None else np.searchsorted(edges, given * (1 + 1e-9)) - 1
        if (wrong := places != np.arange(len(planned)) % len(centres)).any():
            point = wrong.argmax()
            raise InputError(
                f"{source} has x = {given[point]:g} at point {start + point + 1}, where [data] puts {name} at "
                f"about {planned[point]:.4g}. The points must run by statistic, then by pair, then by x."
            )
        blocks.append(Block(name, name, np.repeat(pairs, len(centres), axis=0), given))
        start += len(planned)
    return join_blocks(blocks, settings, source)


def _with_lenses(data: Data, settings: DataSettings, survey: SurveySettings, source: str) -> Data:
    """``[survey]`` gives the bins, and the table's length tells whether lens bins are paired with each other."""
    assert data.observed is not None
    statistics = [STATISTICS[name] for name in settings.statistics]
    kinds = {kind for each in statistics for kind in each.kinds}
    bins, lenses = make_sources(survey, None).bins if SOURCE in kinds else 0, make_lenses(survey, None).bins
    sizes = {
        sum(
            len(_centres(each, settings, source)) * len(_pairs(each, bins, lenses, has_lens_crosses=crosses))
            for each in statistics
        ): crosses
        for crosses in (False, True)
    }
    if len(data.observed) not in sizes:
        fewer = f", or {min(sizes):,} if each lens bin is paired only with itself" if len(sizes) > 1 else ""
        raise InputError(
            f"{source} has {len(data.observed):,} points, and [data] gives {max(sizes):,} for the {bins} source "
            f"and {lenses} lens bins of [survey]{fewer}. Check data.points; the table must hold every pair, "
            "before any cut."
        )
    points = planned_points(
        settings, bins, data.x, source, lenses=lenses, has_lens_crosses=sizes[len(data.observed)]
    )
    note = (
        f"They are, for the pairs 1-1, 1-2, ... of {bins} source and {lenses} lens bins, {points.notes[0]}."
    )
    return replace(data, x=points.x, layout=points.layout, notes=(*data.notes, Note(note)))


def with_declared_points(data: Data, settings: DataSettings, survey: SurveySettings, source: str) -> Data:
    """Give a plain table the layout that ``[data]`` declares. Its length tells the number of shear's bins."""
    assert data.observed is not None
    if settings.x_scale != "linear":
        raise InputError(
            'with data.statistics, x is the angle, mode or multipole. Set data.x_scale = "linear".'
        )
    if not all(STATISTICS[name].is_shear for name in settings.statistics):
        return _with_lenses(data, settings, survey, source)
    each = sum(len(_centres(STATISTICS[name], settings, source)) for name in settings.statistics)
    bins = round((math.sqrt(1 + 8 * len(data.observed) / each) - 1) / 2)
    if each * bins * (bins + 1) // 2 != len(data.observed):
        raise InputError(
            f"{source} has {len(data.observed):,} points, and [data] gives {each} to each pair of redshift "
            f"bins, which makes {each}, {3 * each}, {6 * each}, {10 * each}, ... in all. Check data.points; "
            "the table must hold every pair, before any cut."
        )
    points = planned_points(settings, bins, data.x, source)
    note = f"They are, for the pairs 1-1, 1-2, ... of {bins} redshift bins, {points.notes[0]}."
    return replace(data, x=points.x, layout=points.layout, bins=bins, notes=(*data.notes, Note(note)))
