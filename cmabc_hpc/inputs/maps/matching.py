"""Lines an observation up with the points of a set of maps, and says where their errors cannot be its own."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from cmabc_analysis.maps.covariance_check import MapSet
from cmabc_analysis.maps.scatter import fitted_amplitudes
from cmabc_hpc.core.arrays import Array
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.core.notes import Note
from cmabc_hpc.inputs.data import Data
from cmabc_hpc.inputs.maps.bands import data_edges
from cmabc_hpc.inputs.maps.origin import stated_f_sky
from cmabc_hpc.inputs.study.schema import Study
from cmabc_hpc.inputs.surveys.binning import make_binning
from cmabc_hpc.sky.footprint import SKY_SQUARE_DEGREES
from cmabc_hpc.theory.layout import Layout

#: Bands whose widths, or whose responses to one spectrum, differ by more than this factor are not the same.
_SAME_BAND = 1.3
#: Factors between the survey's area and the mask's that get a warning, and a refusal.
_NOTABLE_AREA, _WRONG_AREA = 1.1, 1.5
#: Factors in the signal, and in the variances, beyond which the maps are not of the observed survey.
_OTHER_SIGNAL, _OTHER_VARIANCE = 1.5, 2.0
#: The slope that carries a spectrum on beyond the band limit, where windows have only their tails.
_HIGH_SLOPE = -1.4

_SAME_BANDS = (
    "Both need the same bands: set maps.bands, ell_min and ell_max, or give the table's own with "
    'data.statistics = ["cl"] and data.ell_edges.'
)
_REMAKE = "Make the maps from this study, so that they are measured as its data are."


def _factor(ratio: Array | float) -> Array:
    return np.maximum(ratio, 1 / ratio)


def check_plain_vector(study: Study, data: Data, bands: Layout) -> None:
    """An observation that does not say what its points are must have all those of the maps, in their order."""
    assert data.observed is not None
    (lower, upper), count = bands.edges, len(bands.x)
    if len(data.observed) != count:
        pairs = len(np.unique(bands.pairs, axis=0))
        each = f", {count // pairs} for each of {pairs} pairs of redshift bins" if pairs > 1 else ""
        raise InputError(
            f"data.observed: {study.data.observed} has {len(data.observed):,} points, and the maps have "
            f"{count:,} bands{each}. {_SAME_BANDS}"
        )
    axis = data.labels.axis
    if axis is not None and axis.pairs is not None and not np.array_equal(axis.ordered_pairs, bands.pairs):
        raise InputError(
            f"data.observed: {study.data.observed} has its pairs in another order than the maps. To match them, "
            'give its bands with data.statistics = ["cl"] and data.ell_edges.'
        )
    if data.x is not None and (outside := (data.x < lower) | (data.x > upper)).any():
        point = outside.argmax()
        raise InputError(
            f"data.observed: point {point + 1} of {study.data.observed} is at ell = {data.x[point]:g}, "
            f"outside the maps' band from {lower[point]:g} to {upper[point]:g}. {_SAME_BANDS}"
        )


def matching_points(study: Study, data: Data, bands: Layout) -> Array:
    """Return which of the maps' `bands` measures each point of data that have bands of their own."""
    assert data.pairs is not None
    (lower, upper), (starts, ends) = data_edges(data), bands.edges
    places = np.empty(len(lower), int)
    for point, (pair, x) in enumerate(zip(np.sort(data.pairs, axis=1), (lower + upper) / 2, strict=True)):
        fits = (bands.pairs == pair).all(axis=1) & (starts <= x) & (x <= ends)
        fits &= _factor((ends - starts + 1) / (upper[point] - lower[point] + 1)) < _SAME_BAND
        if not fits.any():
            raise InputError(
                f"data.observed: {study.data.observed} has a band from ell = {lower[point]:g} to {upper[point]:g} "
                f"in pair {pair[0] + 1}-{pair[1] + 1}, and the maps have no such one. {_REMAKE}"
            )
        distance = np.abs(starts - lower[point]) + np.abs(ends - upper[point])
        places[point] = np.where(fits, distance, np.inf).argmin()
    if len(np.unique(places)) < len(places):
        raise InputError(f"data.observed: two bands of {study.data.observed} are one in the maps. {_REMAKE}")
    return places


def check_units(study: Study, data: Data, maps: MapSet, places: Array) -> None:
    """The data's own windows must make of the maps' spectra what the maps do."""
    binning = make_binning(study.survey, data, maps.bins)
    assert binning.windows is not None
    spectra = maps.setup["spectrum"].reshape(maps.bins, maps.bins, -1)
    ell = np.arange(spectra.shape[2])
    tail = np.maximum(binning.ell / ell[-1], 1) ** _HIGH_SLOPE
    values = [
        binning.windows[band] @ (np.interp(binning.ell, ell, spectra[a, b]) * tail)
        for band, (a, b) in zip(binning.band, binning.pairs, strict=True)
    ]
    if _factor(ratio := np.median(values / maps.setup["input"][places])) > _SAME_BAND:
        raise InputError(
            f"data.observed: for one sky the points of {study.data.observed} would be {ratio:.3g} times those "
            f"of the maps, so their units differ. {_REMAKE}"
        )


def area_warnings(study: Study, f_sky: float) -> Iterator[Note]:
    """Compare the survey's stated area with the mask's, and raise InputError if they are far apart."""
    stated = stated_f_sky(study)
    if stated is None or _factor(stated / f_sky) < _NOTABLE_AREA:
        return
    ours, theirs = stated * SKY_SQUARE_DEGREES, f_sky * SKY_SQUARE_DEGREES
    problem = (
        f"[survey] has {ours:,.0f} square degrees and the maps' mask has {theirs:,.0f}, so error bars from "
        f"these maps are {np.sqrt(stated / f_sky):.2f} times the survey's."
    )
    if _factor(stated / f_sky) > _WRONG_AREA:
        raise InputError(
            f'{problem} Make them with the survey\'s own maps.mask, or with maps.mask = "patch" and '
            f"maps.area = {ours:.0f}."
        )
    yield Note.warning(problem)


def scatter_warnings(data: Data, maps: MapSet, places: Array) -> Iterator[Note]:
    """Say if the observation, or its file's covariance, speaks against the maps' cosmology or survey."""
    assert data.observed is not None
    signal, knox = maps.setup["input"][places], maps.knox[np.ix_(places, places)]
    amplitude, error = fitted_amplitudes(data.observed, signal, knox)
    if amplitude - 3 * error > _OTHER_SIGNAL or amplitude + 3 * error < 1 / _OTHER_SIGNAL:
        yield Note.warning(
            f"the observation has {amplitude:.3g} times the power of the maps, so their cosmic variance "
            "is not the sky's. Check its units, and make the maps with each parameter's truth near the data."
        )
    if data.published is not None:
        ratio = np.median(np.diag(knox) / data.published.variances)
        if ratio > 0 and _factor(ratio) > _OTHER_VARIANCE:
            yield Note.warning(
                f"the maps' variances are {ratio:.2g} times those in the data's file. Check maps.mask, "
                "survey.density and survey.sigma_eps."
            )
