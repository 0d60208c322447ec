"""The binning of a study's data vector: from its file's windows, ``[data]``, its x, or ``[survey]``."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from cmabc_hpc.core.arrays import Array, Record
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.core.words import listing
from cmabc_hpc.inputs.data import Data
from cmabc_hpc.inputs.study.data_settings import DataSettings
from cmabc_hpc.inputs.study.survey_settings import SurveySettings
from cmabc_hpc.inputs.surveys.cuts import cut_points
from cmabc_hpc.inputs.surveys.declared_points import declares_points, planned_points
from cmabc_hpc.theory import HIGHEST_ELL, LOWEST_ELL
from cmabc_hpc.theory.binning import MOST_WEIGHTS, Binning, cell_widths
from cmabc_hpc.theory.layout import Layout
from cmabc_hpc.theory.statistics.base import ARCMIN, AngularWindow, SpectralWindow
from cmabc_hpc.theory.statistics.response import LARGEST_ANGLE, SMALLEST_ANGLE
from cmabc_hpc.theory.tracers import BIN_NOUNS, LENS, SOURCE, Kind

#: Multipoles that agree this well are the same ones, printed with fewer digits.
_ROUNDING = 2e-5


def make_binning(
    survey: SurveySettings, data: Data, bins: int, settings: DataSettings | None = None, lenses: int = 0
) -> Binning:
    """Take the binning from the data's windows, else from `settings`, else from their x, else from the survey.

    The model has `bins` redshift bins of sources, and `lenses` of lenses.
    """
    if data.pairs is None and settings is not None and declares_points(settings):
        planned_data = planned_points(settings, bins, lenses=lenses)
        # With no observation, any x is that of the simulations.
        if data.x is not None and planned_data.x is not None and len(data.x) == len(planned_data.x):
            planned_data = planned_points(settings, bins, data.x, "covariance.simulations", lenses=lenses)
        data = cut_points(planned_data, settings)
    _check_length(data, bins)
    _check_bins(data, SOURCE, bins)
    _check_bins(data, LENS, lenses)
    if data.layout is not None:
        _check_reach(data.layout)
        return Binning.of(data.layout, bins)
    ell = (survey if data.x is None else survey.unwatched()).multipoles()
    planned = _from_edges(ell, bins) if survey.bands else _at_points(ell, bins)
    if (axis := data.labels.axis) is not None and axis.pairs is not None:
        return _of_named_pairs(planned, axis.ordered_pairs, data, survey)
    if data.x is None:
        return planned
    _check_range(data.x)
    if data.kept is not None and len(data.kept) == len(planned.x):
        kept = data.kept
        planned = replace(planned, x=planned.x[kept], pairs=planned.pairs[kept], band=planned.band[kept])
    if survey.bands:
        return _matched_to_bands(planned, data.x, survey.multipoles())
    if len(data.x) == len(planned.x) and np.allclose(data.x, planned.x, rtol=_ROUNDING, atol=0):
        survey.multipoles()  # They agree with the data's, so their keys count as used.
        return planned
    pair_count = bins * (bins + 1) // 2
    ell = data.x[: len(data.x) // pair_count]
    if len(np.unique(ell)) < len(ell) or not np.array_equal(np.tile(ell, pair_count), data.x):
        if bins == 1:
            raise InputError(
                "data.observed repeats a multipole, but the survey has one redshift bin. "
                "For tomographic data, give survey.bins or survey.nz."
            )
        raise InputError(
            f"data.observed must hold the {pair_count} spectra of {bins} redshift bins one after another, in "
            "the order 1-1, 1-2, ..., 2-2, ..., each at the same multipoles. A SACC file can have any layout."
        )
    return _at_points(ell, bins)


def _of_named_pairs(planned: Binning, pairs: Array, data: Data, survey: SurveySettings) -> Binning:
    """The binning of a table of C_ell that names each point's pair, and so may have any, in any order."""
    pairs = pairs if data.kept is None else pairs[data.kept]
    if data.x is None:
        if not np.array_equal(pairs, planned.pairs):
            raise InputError(
                "data.observed names other pairs than [survey] gives. Add a column of ell to it."
            )
        return planned
    _check_range(data.x)
    if not survey.bands:
        return replace(_at_points(data.x, 1), pairs=pairs)
    edges = survey.multipoles()
    band = (np.searchsorted(edges - 0.5, data.x, side="right") - 1).clip(0, len(edges) - 2)
    if len(np.unique(np.column_stack([pairs, band]), axis=0)) < len(band):
        raise InputError(
            "data.observed has two points of a pair in one band. Give its bands' edges in survey.ell."
        )
    return _matched_to_bands(replace(planned, x=data.x, pairs=pairs, band=band), data.x, edges)


def describe_layout(binning: Binning, data: Data) -> Record:
    """What a report needs to draw each statistic and pair, with the points that were cut."""
    record: Record = {"pairs": binning.pairs + 1, "statistics": binning.statistic}
    for key, redshifts in (("samples", data.redshifts), ("lens_samples", data.lenses)):
        if redshifts is not None and len(redshifts.samples) > 1:
            record[key] = np.array([sample.name for sample in redshifts.samples for _ in sample.bins])
    whole = data.uncut
    if (
        whole is not None
        and whole.layout is not None
        and whole.observed is not None
        and data.kept is not None
    ):
        assert whole.x is not None
        cut = ~data.kept
        record |= {
            "cut_pairs": whole.layout.ordered_pairs[cut] + 1,
            "cut_statistics": whole.layout.statistic[cut],
            "cut_x": whole.x[cut],
            "cut_y": whole.observed[cut],
        }
        if whole.published is not None:
            record["cut_variances"] = whole.published.variances[cut]
    return record


def _check_length(data: Data, bins: int) -> None:
    if data.bins not in (None, bins):
        raise InputError(
            f"data.observed has the points of {data.bins} redshift bins, but [survey] gives {bins}. "
            "Give their n(z) in survey.nz, one column a bin, and check data.points."
        )


def _check_bins(data: Data, kind: Kind, bins: int) -> None:
    """Refuse an n(z) table whose columns cannot be matched to the data's bins of one kind."""
    key, redshifts = ("lens_nz", data.lenses) if kind == LENS else ("nz", data.redshifts)
    if data.layout is not None and (needed := data.layout.bins(kind)) > bins:
        raise InputError(
            f"the data have {needed} {BIN_NOUNS[kind]}s, but the model has {bins}. "
            f"A lensing model takes their n(z) from survey.{key}, one column a bin."
        )
    if redshifts is None or bins in (0, len(redshifts.density)):
        return
    tracers, samples = redshifts.tracers, redshifts.samples
    # Tracers that count from 0 with no gap can only be the first columns.
    in_place = all(re.search(rf"(?<!\d)0*{index}$", name) for index, name in enumerate(tracers))
    if len(samples) > 1 or not in_place:
        used = listing(tracers or [sample.name for sample in samples])
        raise InputError(
            f"survey.{key} has {bins} {BIN_NOUNS[kind]}s, and data.observed uses {len(redshifts.density)}, those "
            f"of {used}. Name z and the columns of those bins after the file's name, as in ':1,3,4'."
        )


def _check_reach(layout: Layout) -> None:
    for name, x, window in zip(layout.statistic, layout.x, layout.windows, strict=True):
        if isinstance(window, SpectralWindow) and window.ell[-1] > HIGHEST_ELL:
            raise InputError(f"the data's bands must lie within ell = {LOWEST_ELL} to {HIGHEST_ELL:,}.")
        if isinstance(window, AngularWindow):
            low, *_, high = np.array(window.breaks()) / ARCMIN
            if low < SMALLEST_ANGLE * (1 - _ROUNDING) or high > LARGEST_ANGLE * (1 + _ROUNDING):
                raise InputError(
                    f"the data's {name} at x = {x:g} spans {low:.3g} to {high:.4g} arcmin, and the model holds "
                    f"from {SMALLEST_ANGLE:g} to {LARGEST_ANGLE:g}. Check that the angles are in arcmin, or "
                    "leave such points out with data.cuts."
                )


def _check_range(x: Array) -> None:
    if x.min() < LOWEST_ELL or x.max() > HIGHEST_ELL or x.max() < np.log10(HIGHEST_ELL):
        advice = (
            'If they are log10(ell), set data.x_scale = "log10".' if x.max() < 6 else "Check data.x_scale."
        )
        raise InputError(
            f"data.observed has multipoles from {x.min():g} to {x.max():g}; the model needs a spectrum "
            f"within ell = {LOWEST_ELL} to {HIGHEST_ELL:,}. {advice}"
        )


def _all_pairs(bins: int, x: Array, band: Array) -> tuple[Array, Array, Array]:
    pairs = np.column_stack(np.triu_indices(bins))
    return np.tile(x, len(pairs)), np.repeat(pairs, len(x), axis=0), np.tile(band, len(pairs))


def _at_points(x: Array, bins: int) -> Binning:
    ell, band = np.unique(x, return_inverse=True)
    return Binning(*_all_pairs(bins, x, band), ell, cell_widths(ell), None)


def _from_edges(edges: Array, bins: int) -> Binning:
    """Bands that weigh every mode with lower <= ell < upper alike."""
    starts = np.ceil(edges * (1 - 1e-12))
    if len(empty := np.flatnonzero(np.diff(starts) == 0)):
        raise InputError(
            f"survey: the band from ell = {edges[empty[0]]:g} to {edges[empty[0] + 1]:g} holds no whole "
            "multipole. Use fewer bands, or raise survey.ell_min."
        )
    ell = np.arange(starts[0], starts[-1])
    if len(ell) * len(edges) > MOST_WEIGHTS:
        raise InputError(
            f"survey: {len(edges) - 1:,} bands up to ell = {edges[-1]:g} are too many. Use fewer."
        )
    windows = ((ell >= starts[:-1, None]) & (ell < starts[1:, None])) * (2 * ell + 1)
    windows /= windows.sum(axis=1, keepdims=True)
    centres = (starts[:-1] + starts[1:] - 1) / 2
    if np.ptp(np.diff(edges)) < 1e-9 * edges[-1]:
        # Even edges give even centres, which the acf distance needs.
        centres = (edges[:-1] + edges[1:] - 1) / 2
    return Binning(*_all_pairs(bins, centres, np.arange(len(centres))), ell, np.ones(len(ell)), windows)


def _matched_to_bands(planned: Binning, x: Array, edges: Array) -> Binning:
    advice = "Give the edges of the data's bands in survey.ell, or set survey.bands = false."
    if len(x) != len(planned.x):
        raise InputError(f"data.observed has {len(x)} points, but [survey] gives {len(planned.x)}. {advice}")
    lower, upper = edges[planned.band], edges[planned.band + 1]
    if len(outside := np.flatnonzero((x < lower - 0.5) | (x > upper))):
        i = outside[0]
        raise InputError(
            f"point {i + 1} of data.observed has ell = {x[i]:g}, outside its band from {lower[i]:g} to "
            f"{upper[i]:g}. {advice}"
        )
    return replace(planned, x=x)
