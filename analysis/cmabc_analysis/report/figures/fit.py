"""The data against the band of models that the posterior allows."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from cmabc_analysis import Dataset
from cmabc_analysis.output import style
from cmabc_analysis.output.symbols import axis_label
from cmabc_analysis.posterior.statistics import Array
from cmabc_analysis.report.figures.axes import log_y
from cmabc_analysis.report.parts import Figure, Part
from cmabc_analysis.report.view import Series, View
from cmabc_analysis.results.hdf5 import TABLE_KEYS

_MOST_SERIES = 3
#: The letters that fit beside the top panel.
_LONGEST_LABEL = 40
#: More points than this get no error bars, and more than the next are an image inside the PDF.
_MOST_BARS, _MOST_VECTOR = 200, 2000
#: Data with more stretches of rising x than this are in no order, rather than one spectrum after another.
_MOST_SPECTRA = 500


class PanelLayout(NamedTuple):
    """Where the data points go: `order` picks them, and lines break before the places in `breaks`."""

    x: Array
    order: Array
    breaks: Array
    by_index: bool


def lay_out(x: Array) -> PanelLayout:
    """Sort the points by x or, if x repeats as with tomography, keep the order of the data vector."""
    if len(np.unique(x)) == len(x):
        order = np.argsort(x)
        return PanelLayout(x[order], order, np.zeros(0, int), False)
    breaks = 1 + np.flatnonzero(np.diff(x) < 0)
    if len(breaks) > min(_MOST_SPECTRA, len(x) / 3):
        breaks = breaks[:0]
    return PanelLayout(np.arange(1.0, len(x) + 1), np.arange(len(x)), breaks, True)


def data_errors(view: View, covariance: str, n_s: int, dataset: Dataset) -> tuple[Array | None, str]:
    """The data's standard deviations and their origin. No p x p matrix is formed."""
    estimate = None if dataset.factor is None else np.einsum("ij,ij->j", dataset.factor, dataset.factor)
    for values, origin in (
        (view.problem.get(f"truth/{covariance}"), "the true covariance"),
        (estimate, f"the {n_s} simulations"),
        (view.problem.get("guide"), "the guide covariance"),
    ):
        if values is not None and np.all(
            (variances := values if values.ndim == 1 else values.diagonal()) > 0
        ):
            return np.sqrt(variances), origin
    return None, ""


def band_of(row: dict[str, Any]) -> Array:
    """Return a row's (5, p) band. Its middle is the best fit, where that is stored, and else the median."""
    band = row["band"].copy()
    band[2] = row.get("best", band[2])
    return band


def _draw_band(axes: Axes, layout: PanelLayout, band: Array, colour: str, label: str) -> None:
    x = np.insert(layout.x, layout.breaks, np.nan)
    values = np.insert(band[:, layout.order], layout.breaks, np.nan, axis=1)
    if len(x) == 1:
        x, values = x + np.array([-0.5, 0.5]), values.repeat(2, axis=1)
    image = len(x) > _MOST_VECTOR
    for low, high in ((0, 4), (1, 3)):
        axes.fill_between(x, values[low], values[high], color=colour, alpha=0.25, lw=0, rasterized=image)
    axes.plot(x, values[2], color=colour, linewidth=1, label=label, rasterized=image)


def _draw_data(axes: Axes, layout: PanelLayout, y: Array, errors: Array | None) -> None:
    look: dict[str, Any] = {"color": style.BLACK, "rasterized": len(y) > _MOST_VECTOR}
    if len(y) <= _MOST_BARS:
        bars = None if errors is None else errors[layout.order]
        small = len(y) > 40
        look |= {"markersize": 2 if small else 3.5, "elinewidth": 0.7, "capsize": 0 if small else 2}
        axes.errorbar(layout.x, y[layout.order], bars, fmt="o", label="data", **look)
    else:
        look |= {"markersize": 2 if len(y) <= _MOST_VECTOR else 0.7, "markeredgewidth": 0, "alpha": 0.5}
        axes.plot(layout.x, y[layout.order], "o", zorder=0, **look)
        axes.plot([], [], ".", color=style.BLACK, label="data")


def _lines(view: View, bands: list[dict[str, Any]]) -> str:
    medians = [view.name(Series(row["method"], row["distance"])) for row in bands if "best" not in row]
    if len(medians) == len(bands):
        return "Lines are their medians."
    but = f", but for {' and '.join(medians)} the band's median" if medians else ""
    return f"Lines are the model at the best fit{but}."


def _figure(view: View, bands: list[dict[str, Any]], dataset: Dataset) -> Figure:
    covariance, n_s, y = bands[0]["covariance"], bands[0]["n_s"], dataset.observation
    layout = lay_out(view.problem["x"])
    errors, origin = data_errors(view, covariance, n_s, dataset)
    unit = np.ones(len(y)) if errors is None else errors
    heights = [2.4] + [1.3] * len(bands)
    size = (9.0 if layout.by_index else 6.4, (sum(heights) + 0.4) / len(heights))
    figure, grid = style.panels(len(heights), size=size, sharex=True, height_ratios=heights)
    top, *lower = grid[:, 0]
    for axes in lower[1:]:
        axes.sharey(lower[0])
    _draw_data(top, layout, y, errors)
    # Every residual is from the first method's line, so that the panels can be compared.
    line = band_of(bands[0])[2]
    for axes, row in zip(lower, bands, strict=True):
        look = view.look(Series(row["method"], row["distance"]))
        if row is bands[0]:
            _draw_band(top, layout, band_of(row), look["color"], look["label"])
        _draw_band(axes, layout, (band_of(row) - line) / unit, look["color"], look["label"])
        _draw_data(axes, layout, (y - line) / unit, None if errors is None else np.ones(len(y)))
        axes.set_ylabel("Residual" if errors is None else r"Residual / $\sigma$")
    if y.min() > 0 and line.min() > 0 and y.max() > 30 * y.min():
        log_y(top)
        top.set_ylim(bottom=max(top.get_ylim()[0], min(y.min(), line.min()) / 3))
    steps = np.diff(layout.x)
    if len(y) > 2 and layout.x[0] > 0 and steps[-1] > 5 * steps[0] and np.all(np.diff(steps) > 0):
        top.set_xscale("log")
    if len(layout.breaks) <= 60:
        for axes in grid.flat:
            edges = layout.breaks + 0.5
            axes.vlines(edges, 0, 1, transform=axes.get_xaxis_transform(), color="0.85", lw=0.6, zorder=0)
    top.set_ylabel(axis_label(view.problem["y_label"], _LONGEST_LABEL))
    lower[-1].set_xlabel(
        "Place in the data vector"
        if layout.by_index
        else axis_label(view.problem["x_label"], 2 * _LONGEST_LABEL)
    )
    figure.align_ylabels(grid[:, 0])
    style.legend_above(figure, last="data")

    caption = f"Replicate {bands[0]['replicate']}. " if view.most_replicates > 1 else ""
    caption += (
        f"Bands hold 68% and 95% of the models that the posterior{f' at n_s = {n_s}' if n_s else ''} allows. "
        f"{_lines(view, bands)} Residuals are from the line of the top panel"
    )
    caption += f", in standard deviations of {origin}." if origin else "."
    if len(layout.breaks):
        caption += " The points are in the order of the data vector, one spectrum after another."
    return Figure(f"fit-{covariance}", view.titled("Data and model", covariance), caption, figure)


def shown_fits(view: View) -> Iterator[tuple[list[dict[str, Any]], Dataset]]:
    """For each covariance, the rows of "bands" at the largest n_s, and the data that they were fitted to."""
    if "x" not in view.problem:
        return
    sound = {tuple(run[name] for name in TABLE_KEYS["runs"]) for run in view.result.runs() if run.has_samples}
    stored = [
        row
        for row in view.result.rows("bands")
        if tuple(row[name] for name in TABLE_KEYS["bands"]) in sound and np.isfinite(row["band"][2]).any()
    ]
    for covariance in view.covariances:
        bands = [row for row in stored if row["covariance"] == covariance]
        if not bands:
            continue
        n_s, replicate = max((row["n_s"], row["replicate"]) for row in bands)
        bands = [row for row in bands if (row["n_s"], row["replicate"]) == (n_s, replicate)]
        bands.sort(key=lambda row: view.series.index(Series(row["method"], row["distance"])))
        try:
            dataset = view.result.dataset(covariance, n_s, replicate)
        except KeyError:
            continue
        yield bands[:_MOST_SERIES], dataset


def fit_figures(view: View) -> Iterator[Part]:
    """Yield a figure for each data set that `shown_fits` picks."""
    return (_figure(view, bands, dataset) for bands, dataset in shown_fits(view))
