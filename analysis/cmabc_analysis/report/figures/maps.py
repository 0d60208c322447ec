"""The report on a maps folder: the example map, the variance ratios, the correlation matrix and B modes."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import matplotlib
import numpy as np
from matplotlib.ticker import FixedLocator, FuncFormatter, MaxNLocator, NullLocator

from cmabc_analysis.maps.covariance_check import MapSet, describe, findings
from cmabc_analysis.maps.scatter import NOT_CONSISTENT
from cmabc_analysis.output import style
from cmabc_analysis.report.figures.maps_pairs import (
    b_modes_by_pair,
    column,
    correlation_of_pairs,
    variance_by_pair,
)
from cmabc_analysis.report.figures.maps_sky import sky_figure
from cmabc_analysis.report.parts import Figure, Note, Number, Part, Table
from cmabc_analysis.results.reader import Result


def _ratios(maps: MapSet, rows: list[dict[str, Any]], is_log: bool) -> Figure:
    figure, ((variance, mean),) = style.panels(1, 2, size=(4.0, 3.0), sharex=True)
    (lower, upper), ell = maps.edges, maps.setup["centres"]
    apart = 0.08 * (upper - lower)
    for name, error, x, colour, marker in (
        ("knox", "variance_error", ell - apart, style.BLUE, "o"),
        ("paper", "variance_error_paper", ell + apart, style.VERMILION, "s"),
    ):
        ratio = column(rows, f"variance_over_{name}")
        variance.errorbar(x, ratio, column(rows, error), fmt=marker, color=colour, label=f"over {name}")
        hollow = column(rows, f"verdict_{name}") == NOT_CONSISTENT
        variance.plot(x[hollow], ratio[hollow], marker, color=colour, markerfacecolor="white", zorder=3)
    expected = column(rows, "gaussian_over_knox")
    label = "Gaussian field on this mask, over knox"
    variance.hlines(expected, lower - 0.5, upper - 0.5, color=style.SKY, linewidth=1.3, label=label)
    variance.set(ylabel="sample variance / prediction", ylim=(0, None))
    mean.errorbar(ell, column(rows, "mean_ratio"), column(rows, "mean_error"), fmt="o", color=style.BLACK)
    mean.set(ylabel="mean band power / input")
    for axes in (variance, mean):
        style.reference_line(axes, 1)
        axes.set(xlabel=r"multipole $\ell$", xscale="log" if is_log else "linear")
    style.legend_above(figure, 3)
    caption = (
        "Left: the variance of the band powers over the two Gaussian predictions, with one standard error. "
        "A hollow symbol marks a band that is not consistent with its prediction. Right: their mean over the "
        "input spectrum."
    )
    return Figure("variance", "The Gaussian covariance, band by band", caption, figure)


def _correlation(maps: MapSet) -> Figure:
    figure, ((axes,),) = style.panels(size=(4.6, 3.7))
    matrix, edges = maps.correlation(), np.append(maps.edges[0], maps.edges[1][-1]).astype(int)
    np.fill_diagonal(matrix, np.nan)
    limit = np.nanmax(np.abs(matrix), initial=0.1)
    colours = matplotlib.colormaps[style.DIVERGING].with_extremes(bad="#555555")
    size = len(matrix)
    image = axes.imshow(
        matrix,
        cmap=colours,
        vmin=-limit,
        vmax=limit,
        origin="lower",
        extent=(0, size, 0, size),
        interpolation="none",
    )
    ticks = [
        tick
        for tick in MaxNLocator(8, integer=True).tick_values(0, size)
        if tick % 1 == 0 and 0 <= tick <= size
    ]
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(FixedLocator(ticks))
        axis.set_minor_locator(NullLocator())
        axis.set_major_formatter(FuncFormatter(lambda edge, _: str(edges[int(edge)])))
        axis.set_label_text(r"multipole $\ell$")
    figure.colorbar(image, ax=axes, label="correlation of band powers")
    caption = (
        "The correlation matrix, with its diagonal of ones in dark grey. Both predictions are zero off the "
        f"diagonal; sampling alone scatters each entry by {1 / np.sqrt(len(maps) - 1):.3f}."
    )
    return Figure("correlation", "Correlations between bands", caption, figure)


def _table(rows: list[dict[str, Any]]) -> Table:
    columns = {
        "pair": ("pair", ""),
        "ell_min": ("first \N{SCRIPT SMALL L}", ""),
        "ell_max": ("last \N{SCRIPT SMALL L}", ""),
        "mean_ratio": ("mean / input", ".4f"),
        "mean_error": ("error of mean", ".4f"),
        "variance_over_knox": ("variance / knox", ".2f"),
        "variance_error": ("error (knox)", ".2f"),
        "verdict_knox": ("verdict (knox)", ""),
        "variance_over_paper": ("variance / paper", ".2f"),
        "variance_error_paper": ("error (paper)", ".2f"),
        "verdict_paper": ("verdict (paper)", ""),
        "b_mode_ratio": ("mean BB / input", ".4f"),
        "b_mode_error": ("error (BB)", ".4f"),
    }
    columns = {key: value for key, value in columns.items() if key in rows[0]}
    return Table(
        "bands",
        "Verdicts",
        "Consistent means within three standard deviations of 1, with a factor of 2 ruled out.",
        [title for title, _ in columns.values()],
        [
            [Number(row[key], form) if form else row[key] for key, (_, form) in columns.items()]
            for row in rows
        ],
    )


def _has_log_bands(maps: MapSet) -> bool:
    lower, upper = maps.edges
    return bool((upper - lower).max() > 2 * (upper - lower).min())


def map_parts(result: Result) -> Iterator[Part]:
    """Yield the notes, figures and tables that the maps made so far allow."""
    maps = MapSet.read(result)
    if maps is None:
        yield Note("No map has finished yet.", warning=True)
        return
    yield Note(describe(result, maps), warning=len(maps) < result.study["maps"]["count"])
    for warning in maps.warnings:
        yield Note(f"Warning: {warning}", warning=True)
    if result.has_arrays("example"):
        yield sky_figure(result.arrays("example"), maps.bins, bool(maps.setup["frame_is_assumed"]))
    if len(maps) < 3:
        yield Note("The check of the covariance needs more maps.", warning=True)
        return
    rows, is_log = maps.bands(), _has_log_bands(maps)
    yield Note(" ".join(findings(maps)).replace("+-", "±"))
    if maps.bins > 1:
        yield variance_by_pair(maps, rows, is_log)
        yield correlation_of_pairs(maps)
    else:
        yield _ratios(maps, rows, is_log)
        yield _correlation(maps)
    if maps.b_modes is not None:
        yield b_modes_by_pair(maps, rows, is_log)
    yield _table(rows)
