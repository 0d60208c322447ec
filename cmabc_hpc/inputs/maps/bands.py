"""The bands in which a study's maps are measured: those of ``[maps]``, or those of its data."""

from __future__ import annotations

import math

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.inputs.data import Data
from cmabc_hpc.inputs.study.maps_settings import MapsSettings
from cmabc_hpc.inputs.study.schema import Study
from cmabc_hpc.inputs.surveys.binning import make_binning
from cmabc_hpc.sky.bands import MapBands, top_hats
from cmabc_hpc.theory import LOWEST_ELL
from cmabc_hpc.theory.binning import Binning, Sampling
from cmabc_hpc.theory.statistics import STATISTICS
from cmabc_hpc.theory.statistics.base import SpectralWindow
from cmabc_hpc.theory.statistics.response import on_whole_multipoles

#: A window's band ends where it falls below this share of its peak.
_LOBE_FLOOR = 0.02


def band_edges(settings: MapsSettings) -> Array:
    """Return whole-number edges: band b holds edges[b] <= ell < edges[b + 1], and none is empty."""
    space = np.linspace if settings.ell_spacing == "linear" else np.geomspace
    edges = np.rint(space(settings.ell_min, settings.highest_ell + 1, settings.bands + 1)).astype(int)
    steps = np.arange(len(edges))
    return np.maximum.accumulate(edges - steps) + steps


def band_centres(settings: MapsSettings) -> Array:
    """Return the multipole that stands for each band. Linear ones are even, as the acf distance needs."""
    edges = band_edges(settings)
    if settings.ell_spacing == "log":
        return np.sqrt(edges[:-1] * (edges[1:] - 1))
    return np.linspace(edges[0], edges[-1], 2 * settings.bands + 1)[1::2] - 0.5


def check_statistics(study: Study, data: Data) -> None:
    """Refuse data that are not made of bands of multipoles."""
    names = study.data.statistics if data.layout is None else data.layout.statistic
    if of_lenses := [name for name in dict.fromkeys(names) if not STATISTICS[name].is_shear]:
        raise InputError(
            f"maps have no lenses, so they cannot simulate {' and '.join(of_lenses)}. Leave that out of "
            "data.statistics, or use simulations of your own."
        )
    if others := [name for name in dict.fromkeys(names) if STATISTICS[name].axis != "ell"]:
        raise InputError(
            f"maps cannot simulate {' and '.join(others)}. Correlation functions and COSEBIs reach down to "
            "arcminutes, and so to ell of 10,000 and more, while maps hold no multipoles beyond 2 nside. "
            "Use the survey's C_ell or band powers, or simulations of your own."
        )
    if data.redshifts is not None and len(samples := data.redshifts.samples) > 1:
        raise InputError(
            f"maps have one mask, but the data have {len(samples)} source samples: "
            f"{', '.join(sample.name for sample in samples)}. Use the file of one."
        )


def _is_tabulated(ell: Array) -> bool:
    """Whether a window with weights at `ell` has them at every multipole, and not at a few nodes."""
    return bool(len(ell) > 1 and np.all(ell % 1 == 0) and np.median(np.diff(ell)) == 1)


def _extent(ell: Array, window: Array) -> tuple[float, float]:
    """Return the edges of a window's main lobe."""
    peak = np.abs(window).argmax()
    outside = np.r_[-1, np.flatnonzero(window / window[peak] < _LOBE_FLOOR), len(ell)]
    return ell[outside[outside < peak][-1] + 1], ell[outside[outside > peak][0] - 1] + 1


def data_edges(data: Data) -> tuple[Array, Array]:
    """Return the edges of each point's band, rounded so that one meant as a whole number is one."""
    assert data.layout is not None
    edges = data.layout.edges.T
    if data.layout.is_spectral:
        # A file with tabulated windows states no edges, and those between its centres are only a guess.
        for row, window in zip(edges, data.layout.windows, strict=True):
            if isinstance(window, SpectralWindow) and _is_tabulated(window.ell):
                row[:] = _extent(window.ell, window.weights)
    lower, upper = np.round(edges, 6).T
    return lower, upper


def _check_reach(settings: MapsSettings, x: Array, upper: Array) -> None:
    if (highest := math.ceil(upper.max()) - 1) <= 2 * settings.nside:
        return
    needed, beyond = 1 << math.ceil(math.log2(highest / 2)), upper > 2 * settings.nside + 1
    fixes = [f"set maps.nside = {needed}"] if needed <= 8192 else []
    if len(within := x[x < x[beyond].min()]):
        fixes.append(f"cut the higher bands with data.x_max = {(within.max() + x[beyond].min()) / 2:.6g}")
    raise InputError(
        f"the data's bands reach ell = {highest}, but maps of nside {settings.nside} hold them only to "
        f"{2 * settings.nside}." + (f" To mend that, {', or '.join(fixes)}." if fixes else "")
    )


def _shapes(binning: Binning, lower: Array, upper: Array, size: int) -> Array:
    """Return each band's window where it has a weight at every multipole, and else its top hat."""
    if not binning.is_spectral:
        return on_whole_multipoles(binning.distinct, size - 1)
    shapes = top_hats(lower.clip(LOWEST_ELL), upper, size)
    assert binning.windows is not None
    for shape, window in zip(shapes, binning.windows, strict=True):
        if _is_tabulated(ell := binning.ell[window != 0]):
            shape[:] = 0
            shape[ell[ell < size].astype(int)] = window[window != 0][ell < size]
    return shapes


def points_of_data(study: Study, data: Data, bins: int) -> tuple[MapBands, Sampling]:
    """Return the data's points as maps measure them, and the data's own way from spectra to them."""
    binning, (lower, upper) = make_binning(study.survey, data, bins), data_edges(data)
    _check_reach(study.maps, binning.x, upper)
    if (empty := np.ceil(lower.clip(LOWEST_ELL)) >= upper).any():
        raise InputError(
            f"the data's band from ell = {lower[empty][0]:g} to {upper[empty][0]:g} holds no whole multipole, "
            "so maps cannot measure it. Cut it with data.x_min."
        )
    firsts = np.unique(binning.band, return_index=True)[1]
    shapes = _shapes(binning, lower[firsts], upper[firsts], 2 * study.maps.nside + 1)
    shapes = shapes[:, : np.flatnonzero(shapes.any(axis=0))[-1] + 1]
    return MapBands(binning.x, lower, upper, binning.pairs, binning.band, shapes), binning.sampling()
