"""Joins the statistics of a survey's file, or those that the study declares, into one data vector."""

from __future__ import annotations

import json
import math
from dataclasses import dataclass, field, replace

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.core.notes import Note
from cmabc_hpc.inputs.array_checks import check_finite
from cmabc_hpc.inputs.data import Data
from cmabc_hpc.inputs.study.data_settings import DataSettings, for_statistic
from cmabc_hpc.inputs.surveys.bin_edges import (
    MissingKey,
    angular_range,
    ask_for_edges,
    is_log_spaced,
    place_in_bins,
    study_edges,
)
from cmabc_hpc.inputs.surveys.windows import (
    Weights,
    band_power,
    check_is_band_power,
    check_is_cl,
    check_is_lens_cl,
    infer_edges,
    spectral_window,
    top_hat,
)
from cmabc_hpc.theory import HIGHEST_ELL, LOWEST_ELL
from cmabc_hpc.theory.layout import Layout, UnknownWindow
from cmabc_hpc.theory.statistics import STATISTICS, in_order
from cmabc_hpc.theory.statistics.base import Scales, SpectralWindow, Window
from cmabc_hpc.theory.statistics.cosebis import MOST_MODES


@dataclass(frozen=True, eq=False)
class Block:
    """Points of one statistic, with whatever their file says of them.

    Attributes
    ----------
    name
        What the file calls them.
    statistic
        A key of `STATISTICS`.
    pairs
        As in a `Layout`.
    edges
        (points, 2) of each bin, in the unit of x; for modes, the angular range in arcmin.
    windows, reading
        A spectrum's windows, where the file settles them, and a few words on what they are.
    """

    name: str
    statistic: str
    pairs: Array
    x: Array
    edges: Array | None = None
    windows: list[Weights] = field(default_factory=list)
    reading: str = ""


def choose_statistics(found: list[str], settings: DataSettings, source: str) -> set[str]:
    """Those that the study names; else the file's shear spectra, and without any, all its shear statistics.

    A file does not tell C_ell from band powers, so both are "cl" here.
    """
    if not settings.statistics:
        if not (shear := {name for name in found if STATISTICS[name].is_shear}):
            raise InputError(f"{source} has no E-mode shear statistic.{advice_on_lenses(found, set())}")
        return {"cl"} if "cl" in shear else shear
    wanted = {"cl" if name == "bandpowers" else name: name for name in settings.statistics}
    if missing := [name for kind, name in wanted.items() if kind not in found]:
        held = ", ".join("cl or bandpowers" if name == "cl" else name for name in dict.fromkeys(found))
        raise InputError(f"{source} has no {missing[0]}, which data.statistics names. It has {held}.")
    return set(wanted)


def advice_on_lenses(found: list[str], read: set[str]) -> str:
    """Return a sentence on how to use the file's statistics of lenses, if none is `read`."""
    of_lenses = [name for name in dict.fromkeys(found) if not STATISTICS[name].is_shear]
    if not of_lenses or read.intersection(of_lenses):
        return ""
    names = json.dumps([name for name in STATISTICS if name in read or name in of_lenses])
    return f" To use its lenses, set data.statistics = {names}, and give their biases b_1, b_2, ..."


def spectrum_kind(
    name: str, x: Array, values: Array, settings: DataSettings, source: str, *, is_kids: bool
) -> str:
    """Return the statistic of a spectrum whose windows do not settle it. Only "cl" can be "bandpowers"."""
    if name != "cl":
        check_is_lens_cl(name, x, values, source)
        return name
    if settings.quantity != "auto":
        return "cl" if settings.quantity == "cl" else "bandpowers"
    if is_kids:
        return "bandpowers"
    if "bandpowers" in settings.statistics and "cl" not in settings.statistics:
        check_is_band_power(values, source)
        return "bandpowers"
    check_is_cl(x, values, source)
    return "cl"


def has_angles(settings: DataSettings) -> bool:
    """Whether band powers were made from correlation functions, and so have no top-hat windows."""
    return for_statistic(settings.theta_range, "bandpowers") is not None


def _ordered_pairs(block: Block) -> Array:
    return in_order(np.full(len(block.x), block.statistic), block.pairs)


def _most_a_pair(block: Block) -> int:
    return int(np.unique(_ordered_pairs(block), axis=0, return_counts=True)[1].max())


def _is_sampled(block: Block, settings: DataSettings) -> bool:
    """Whether a correlation function is taken at each angle. Its bins then set only the analytic noise."""
    is_angular = STATISTICS[block.statistic].axis == "theta"
    return (
        is_angular and not settings.chooses("windows", "band-mean") and settings.chooses("windows", "sampled")
    )


def _edges(block: Block, count: int, settings: DataSettings, source: str) -> tuple[Array, Array]:
    statistic = STATISTICS[block.statistic]
    if block.edges is not None:
        lower, upper = block.edges.T
        inside = (lower >= 0) & (lower < upper) & (lower <= block.x * 1.001) & (block.x <= upper * 1.001)
        if not inside.all():
            point = inside.argmin()
            raise InputError(
                f"{source}: {block.name} has a point at {block.x[point]:g} with the edges {lower[point]:g} "
                f"and {upper[point]:g}. These must lie on either side of it, in the same unit."
            )
        return lower, upper
    if (edges := study_edges(statistic, settings, count)) is not None:
        return place_in_bins(block.x, _ordered_pairs(block), edges, statistic, settings, source)
    if _is_sampled(block, settings) or (statistic.axis == "ell" and is_log_spaced(np.unique(block.x))):
        return infer_edges(block.x, block.pairs, source)
    raise ask_for_edges(statistic, source)


def _mode_scales(block: Block, settings: DataSettings, source: str) -> list[Scales]:
    if (block.x != block.x.round()).any() or block.x.min() < 1 or block.x.max() > MOST_MODES:
        raise InputError(
            f"{source}: the modes of {block.name} run from {block.x.min():g} to {block.x.max():g}. They must "
            f"be whole numbers, from 1 to at most {MOST_MODES}."
        )
    stored = [None] * len(block.x) if block.edges is None else list(map(tuple, block.edges.tolist()))
    ranges = {
        span: angular_range(STATISTICS[block.statistic], settings, span, source) for span in set(stored)
    }
    if not all(0 < low < high < math.inf for low, high in ranges.values()):
        raise InputError(f"{source}: the angular range of {block.name} must rise, from above 0.")
    return [Scales(n, angles=ranges[span]) for n, span in zip(block.x.tolist(), stored, strict=True)]


def _top_hat_band_power(scales: Scales) -> SpectralWindow:
    window = band_power(top_hat(scales.lower, scales.upper, 0, "data"))
    return SpectralWindow(*window, scales.lower, scales.upper)


def _stored_windows(block: Block, source: str) -> list[Window | UnknownWindow]:
    """Pairs that have the same window share one object."""
    assert block.edges is not None
    seen: dict[bytes, SpectralWindow] = {}
    windows: list[Window | UnknownWindow] = []
    for weights, edges in zip(block.windows, block.edges.tolist(), strict=True):
        if (content := np.concatenate([*weights, edges]).tobytes()) not in seen:
            seen[content] = spectral_window(weights, edges[0], edges[1], source)
        windows.append(seen[content])
    return windows


def _windows(
    block: Block, count: int, settings: DataSettings, source: str
) -> tuple[list[Window | UnknownWindow], str]:
    """Return each point's window, and words for them."""
    if block.windows:
        return _stored_windows(block, source), block.reading
    check_finite(block.x, f"{source}, x of {block.name}")
    statistic = STATISTICS[block.statistic]
    make = statistic.window
    if statistic.axis == "mode":
        scales = _mode_scales(block, settings, source)
        words = f"as COSEBIs over {scales[0].angles[0]:g} to {scales[0].angles[1]:g} arcmin"
    else:
        if block.x.min() <= 0:
            raise InputError(f"{source}: {block.name} has a point at x = {block.x.min():g}, not above 0.")
        lower, upper = _edges(block, count, settings, source)
        unit = " arcmin" if statistic.axis == "theta" else ""
        words = (
            f"as {statistic.label} in {len(set(lower))} bins from {lower.min():g} to {upper.max():g}{unit}"
        )
        common = Scales(0.0)
        if statistic.needs_angles and has_angles(settings):
            angles = angular_range(statistic, settings, None, source)
            common = Scales(
                0.0, angles=angles, apodisation=settings.apodisation, ramp=settings.apodisation_width
            )
            words += f", from {angles[0]:g} to {angles[1]:g} arcmin with apodisation '{settings.apodisation}'"
        elif statistic.needs_angles:
            make = _top_hat_band_power
            words += ", each the mean of ell^2 C_ell over ln(ell)"
        if statistic.axis == "ell":
            _check_bands(lower, upper, source)
        at = np.zeros(len(block.x))
        if _is_sampled(block, settings):
            at, words = block.x, f"as {statistic.label} at each given angle"
        points = np.column_stack([at, lower, upper]).tolist()
        scales = [replace(common, x=x, lower=a, upper=b) for x, a, b in points]
    made = {item: make(item) for item in set(scales)}
    return [made[item] for item in scales], words


def _check_bands(lower: Array, upper: Array, source: str) -> None:
    wrong = (lower < LOWEST_ELL) | (upper > HIGHEST_ELL) | (np.ceil(lower) == np.ceil(upper))
    if wrong.any():
        raise InputError(
            f"{source} has a band from ell = {lower[wrong][0]:g} to {upper[wrong][0]:g}. Each must hold a whole "
            f"multipole, and lie within {LOWEST_ELL} to {HIGHEST_ELL:,}."
        )


def join_blocks(blocks: list[Block], settings: DataSettings, source: str, order: Array | None = None) -> Data:
    """Return x, the layout, and a note on what they are.

    Parameters
    ----------
    order
        Puts the points of all blocks, one block after another, into the order of the data vector.
    """
    windows: list[Window | UnknownWindow] = []
    words = []
    for block in blocks:
        # A file may have had the first bins of xi- cut away, which xi+ still shows.
        axis = STATISTICS[block.statistic].axis
        alike = [
            other for other in blocks if STATISTICS[other.statistic].axis == axis and other.edges is None
        ]
        shares_range = axis == "theta" and not isinstance(settings.theta_range, dict) and alike
        count = max(map(_most_a_pair, alike if shares_range else [block]))
        try:
            found, reading = _windows(block, count, settings, source)
        except MissingKey as error:
            found, reading = [UnknownWindow(str(error))] * len(block.x), "with no bins or range given"
        windows += found
        words.append(f"{len(block.x)} points of {block.name} {reading}")
    order = np.arange(len(windows)) if order is None else order
    names = np.concatenate([np.full(len(block.x), block.statistic) for block in blocks])[order]
    x, pairs = (np.concatenate([getattr(block, key) for block in blocks])[order] for key in ("x", "pairs"))
    layout = Layout(names, x, pairs, tuple(windows[index] for index in order))
    return Data(x=x, layout=layout, notes=(Note("; ".join(words)),))
