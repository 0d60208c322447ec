"""The report on a maps folder: the example map, the variance ratios and the correlation matrix."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import matplotlib
import numpy as np
from matplotlib.patches import Circle, Ellipse
from matplotlib.ticker import FixedLocator, FuncFormatter, MaxNLocator, NullLocator

from cmabc_analysis.maps import NOT_CONSISTENT, MapSet, describe, findings
from cmabc_analysis.reader import Result
from cmabc_analysis.report import style
from cmabc_analysis.report.parts import Figure, Note, Number, Part, Table
from cmabc_analysis.runs import Array

_MASKED = "#c8c8c8"


def mollweide(longitude: Array, latitude: Array) -> tuple[Array, Array]:
    """Project degrees onto the stored image: x from -2 to 2, with longitude growing leftwards."""
    angles = np.linspace(-np.pi / 2, np.pi / 2, 2001)
    angle = np.interp(np.pi * np.sin(np.radians(latitude)), 2 * angles + np.sin(2 * angles), angles)
    return -longitude / 90 * np.cos(angle), np.sin(angle)


def _graticule(axes: Any) -> None:
    line = {"color": "white", "linewidth": 0.4, "alpha": 0.7}
    sweep = np.linspace(-1, 1, 181)
    for longitude in range(-120, 121, 60):
        axes.plot(*mollweide(np.full(181, longitude), 90 * sweep), **line)
        axes.text(-longitude / 90, -0.07, f"{longitude % 360}°", ha="center", va="center", fontsize=7)
    for latitude in range(-60, 61, 30):
        x, y = mollweide(180 * sweep, np.full(181, latitude))
        axes.plot(x, y, **line)
        label = f"{latitude}°".replace("-", "\N{MINUS SIGN}")
        axes.text(x[-1] - 0.04 - 0.06 * abs(y[-1]), 1.07 * y[-1], label, ha="right", va="center", fontsize=7)


def _sky(example: dict[str, Any], frame_is_assumed: bool) -> Figure:
    figure, ((whole, zoom),) = style.panels(1, 2, size=(4.2, 3.5), width_ratios=(2.4, 1))
    values = np.concatenate([example["mollweide"].ravel(), example["zoom"].ravel()])
    low, high = np.nanquantile(values, [0.002, 0.998]) if np.isfinite(values).any() else (-1, 1)
    look = {"vmin": low, "vmax": high, "origin": "lower", "cmap": style.SEQUENTIAL}

    whole.add_patch(Ellipse((0, 0), 4, 2, facecolor=_MASKED, linewidth=0, zorder=-1))
    image = whole.imshow(example["mollweide"], extent=(-2, 2, -1, 1), **look)
    _graticule(whole)
    whole.add_patch(Ellipse((0, 0), 4, 2, fill=False, linewidth=0.6, clip_on=False))
    longitude, latitude = example["zoom_centre"]
    x, y = mollweide(longitude, latitude)
    whole.add_patch(Circle((float(x), float(y)), 0.1, fill=False, edgecolor=style.VERMILION, linewidth=1.6))
    whole.set(xlim=(-2.25, 2.02), ylim=(-1.02, 1.02))
    whole.set_axis_off()

    half = example["zoom_degrees"] / 2
    zoom.imshow(example["zoom"], extent=(half, -half, -half, half), **look)
    zoom.set(facecolor=_MASKED, xlabel="east [deg]", ylabel="north [deg]")
    figure.colorbar(
        image,
        ax=[whole, zoom],
        location="bottom",
        shrink=0.5,
        aspect=35,
        extend="both",
        ticks=MaxNLocator(5),
        label=r"convergence $\kappa$",
    )
    caption = (
        "The first map, without shape noise; compare Figure 1 of the paper. Left: Mollweide projection in "
        f"ecliptic coordinates, with the masked sky in grey. Right: a square {2 * half:g}° wide "
        f"inside the circle, at longitude {longitude % 360:.0f}° and latitude {latitude:.0f}°."
    )
    if frame_is_assumed:
        caption += (
            " The mask's file names no frame, so it was taken as Galactic; maps.mask_frame changes that."
        )
    return Figure("sky", "A convergence map", caption, figure)


def _column(rows: list[dict[str, Any]], key: str) -> Array:
    return np.array([row[key] for row in rows])


def _ratios(maps: MapSet, rows: list[dict[str, Any]], is_log: bool) -> Figure:
    figure, ((variance, mean),) = style.panels(1, 2, size=(4.0, 3.0), sharex=True)
    edges, ell = maps.setup["edges"] - 0.5, maps.setup["centres"]
    apart = 0.08 * np.diff(edges)
    for name, error, x, colour, marker in (
        ("knox", "variance_error", ell - apart, style.BLUE, "o"),
        ("paper", "variance_error_paper", ell + apart, style.VERMILION, "s"),
    ):
        ratio = _column(rows, f"variance_over_{name}")
        variance.errorbar(x, ratio, _column(rows, error), fmt=marker, color=colour, label=f"over {name}")
        hollow = _column(rows, f"verdict_{name}") == NOT_CONSISTENT
        variance.plot(x[hollow], ratio[hollow], marker, color=colour, markerfacecolor="white", zorder=3)
    expected = _column(rows, "gaussian_over_knox")
    label = "Gaussian field on this mask, over knox"
    variance.stairs(expected, edges, baseline=None, color=style.SKY, linewidth=1.3, label=label)
    variance.set(ylabel="sample variance / prediction", ylim=(0, None))
    mean.errorbar(ell, _column(rows, "mean_ratio"), _column(rows, "mean_error"), fmt="o", color=style.BLACK)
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
    matrix, edges = maps.correlation(), maps.setup["edges"]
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
    }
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


def map_parts(result: Result) -> Iterator[Part]:
    maps = MapSet.read(result)
    if maps is None:
        yield Note("No map has finished yet.", warning=True)
        return
    yield Note(describe(result, maps), warning=len(maps) < result.study["maps"]["count"])
    if result.has_arrays("example"):
        yield _sky(result.arrays("example"), bool(maps.setup["frame_is_assumed"]))
    if len(maps) < 3:
        yield Note("The check of the covariance needs more maps.", warning=True)
        return
    rows = maps.bands()
    yield _ratios(maps, rows, result.study["maps"]["ell_spacing"] == "log")
    yield _table(rows)
    yield _correlation(maps)
    yield Note(" ".join(findings(maps)).replace("+-", "±"))
