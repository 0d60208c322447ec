"""Figures of maps that have a panel, or a block, for each pair of redshift bins."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import matplotlib
import numpy as np
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, ScalarFormatter

from cmabc_analysis.maps.covariance_check import MapSet
from cmabc_analysis.maps.scatter import NOT_CONSISTENT
from cmabc_analysis.output import style
from cmabc_analysis.report.parts import Figure
from cmabc_analysis.results.runs import Array

_MOST_PANELS_A_ROW = 5
#: More labels than this on an axis of the correlation matrix would overlap, so only auto-spectra get one.
_MOST_LABELS = 21


def column(rows: list[dict[str, Any]], key: str) -> Array:
    """Return one key of the rows of `MapSet.bands` as an array."""
    return np.array([row[key] for row in rows])


def _panels(
    maps: MapSet, y_label: str, is_log: bool, sharey: bool
) -> tuple[Any, Iterator[tuple[Any, Array]]]:
    """Return a figure, and each pair's axes with the places of its points."""
    labels = list(dict.fromkeys(maps.labels))
    lines = -(-len(labels) // _MOST_PANELS_A_ROW)
    across = -(-len(labels) // lines)
    size = (max(1.75, 5.2 / across), 1.6 if lines > 1 else 2.8)
    figure, grid = style.panels(lines, across, size=size, sharex=True, sharey=sharey)
    for axes, label in zip(grid.flat, labels, strict=False):
        axes.set_title(label, fontsize=9, pad=2)
        if is_log:
            axes.set_xscale("log")
            axes.xaxis.set(major_locator=LogLocator(subs=(1, 3)), major_formatter=ScalarFormatter())
            axes.xaxis.set_minor_formatter(NullFormatter())
        else:
            axes.xaxis.set_major_locator(MaxNLocator(3))
    for spare in range(len(labels), grid.size):
        grid.flat[spare].set_visible(False)
        grid.flat[spare - across].tick_params(labelbottom=True)
    figure.supxlabel(r"multipole $\ell$", fontsize=11)
    figure.supylabel(y_label, fontsize=11)
    return figure, zip(grid.flat, (np.flatnonzero(maps.labels == label) for label in labels), strict=False)


def _steps(axes: Any, maps: MapSet, values: Array, points: Array, label: str) -> None:
    lower, upper = maps.edges
    axes.hlines(values[points], lower[points], upper[points], color=style.ORANGE, linewidth=1.3, label=label)


def variance_by_pair(maps: MapSet, rows: list[dict[str, Any]], is_log: bool) -> Figure:
    """Draw the band powers' sample variance over Knox's formula."""
    figure, panels = _panels(maps, "sample variance / knox", is_log, sharey=True)
    ell, ratio, error = (
        maps.setup["centres"],
        column(rows, "variance_over_knox"),
        column(rows, "variance_error"),
    )
    rejected, expected = column(rows, "verdict_knox") == NOT_CONSISTENT, column(rows, "gaussian_over_knox")
    look = {"color": style.BLUE, "markersize": 3.5}
    for axes, points in panels:
        axes.errorbar(ell[points], ratio[points], error[points], fmt="o", linewidth=0.9, label="maps", **look)
        hollow = points[rejected[points]]
        axes.plot(ell[hollow], ratio[hollow], "o", markerfacecolor="white", zorder=3, **look)
        _steps(axes, maps, expected, points, "Gaussian fields on this mask")
        style.reference_line(axes, 1)
    style.legend_above(figure, 2)
    caption = (
        "The variance of the band powers over Knox's prediction, with one standard error, for each pair of "
        "redshift bins. A hollow symbol marks a band that is not consistent with it."
    )
    return Figure("variance", "The Gaussian covariance, pair by pair", caption, figure)


def b_modes_by_pair(maps: MapSet, rows: list[dict[str, Any]], is_log: bool) -> Figure:
    """Draw the mean B modes beside those that the mask is predicted to make."""
    figure, panels = _panels(maps, "mean BB / input EE [%]", is_log, sharey=False)
    ell = maps.setup["centres"]
    mean, error, expected = (100 * column(rows, f"b_mode_{key}") for key in ("ratio", "error", "expected"))
    look = {"fmt": "o", "color": style.BLUE, "markersize": 3.5, "linewidth": 0.9}
    for axes, points in panels:
        axes.errorbar(ell[points], mean[points], error[points], label="maps", **look)
        _steps(axes, maps, expected, points, "E modes that the mask turns into B modes")
        style.reference_line(axes, 0)
    style.legend_above(figure, 2)
    caption = (
        "The mean B-mode band powers less the noise, with one standard error. The fields have no B modes, so "
        "these come from the mask alone, as its mixing matrix predicts."
    )
    return Figure("b_modes", "B modes", caption, figure)


def _mark_pairs(axes: Any, labels: Array) -> None:
    starts = np.flatnonzero(np.r_[True, labels[1:] != labels[:-1]])
    middles, names = (starts + np.r_[starts[1:], len(labels)]) / 2, labels[starts]
    shown = [len(starts) <= _MOST_LABELS or len(set(name.split("-"))) == 1 for name in names]
    axes.set_xticks(middles[shown], names[shown], rotation=90, fontsize=8)
    axes.set_yticks(middles[shown], names[shown], fontsize=8)
    axes.tick_params(length=0)
    for draw in (axes.hlines, axes.vlines):
        draw(starts[shown], 0, len(labels), color=style.GREY, linewidth=0.3)


def correlation_of_pairs(maps: MapSet) -> Figure:
    """Draw the maps' correlation matrix, and its excess over that of Knox's formula."""
    figure, (both,) = style.panels(1, 2, size=(4.6, 4.0))
    sd, measured = np.sqrt(maps.setup["variance_knox"]), maps.correlation()
    excess = measured - maps.knox / np.outer(sd, sd)
    look = {"origin": "lower", "extent": (0, len(sd), 0, len(sd)), "interpolation": "none"}
    views = (("maps", measured, 1), ("maps \N{MINUS SIGN} knox", excess, max(np.abs(excess).max(), 0.1)))
    for axes, (title, matrix, limit) in zip(both, views, strict=True):
        image = axes.imshow(
            matrix, cmap=matplotlib.colormaps[style.DIVERGING], vmin=-limit, vmax=limit, **look
        )
        figure.colorbar(image, ax=axes, shrink=0.85)
        axes.set(title=title, xlabel="pair of redshift bins")
        _mark_pairs(axes, maps.labels)
    caption = (
        "Left: the correlation matrix of the whole data vector. Right: what is left after Knox's, which joins "
        f"only equal bands of two pairs. Sampling alone scatters an entry by up to {(len(maps) - 1) ** -0.5:.3f}."
    )
    return Figure("correlation", "Correlations between bands and pairs", caption, figure)
