"""A survey's data and model, with a panel for each pair of redshift bins."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import matplotlib.figure
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.ticker import MaxNLocator, NullLocator

from cmabc_analysis.output import style
from cmabc_analysis.posterior.statistics import Array
from cmabc_analysis.report.figures.fit import band_of, data_errors, shown_fits
from cmabc_analysis.report.figures.many_pairs import draw_curves, draw_residuals
from cmabc_analysis.report.parts import Figure, Part
from cmabc_analysis.report.view import Series, View

#: Beyond this many bins the panels are too small to read, and pairs have to share them.
_MOST_BINS = 10
#: With more points than this a panel has no error bars.
_MOST_BARS = 60
#: Files hold many more modes than are used, and all of them would crowd those out.
_CUT_MODES = 2
_SHADE = "0.9"


class _Look(NamedTuple):
    """A statistic is drawn times x to the `power` that makes it about level."""

    title: str
    x_label: str
    y_label: str
    power: int
    is_log: bool = True
    #: Whether the first and the second bin of a pair are lenses.
    lenses: tuple[bool, bool] = (False, False)


_ANGLE = r"$\theta$ [arcmin]"
_LOOKS = {
    "cl": _Look("Spectra", r"$\ell$", r"$\ell\,C_\ell$", 1),
    "bandpowers": _Look("Band powers", r"$\ell$", r"Band power $/\,\ell$", -1),
    "xip": _Look("xi+", _ANGLE, r"$\theta\,\xi_+$ [arcmin]", 1),
    "xim": _Look("xi-", _ANGLE, r"$\theta\,\xi_-$ [arcmin]", 1),
    "cosebis": _Look("COSEBIs", "Mode $n$", r"$E_n$ [rad$^2$]", 0, is_log=False),
    "gammat": _Look("gamma_t", _ANGLE, r"$\theta\,\gamma_t$ [arcmin]", 1, lenses=(True, False)),
    "wtheta": _Look("w(theta)", _ANGLE, r"$\theta\,w$ [arcmin]", 1, lenses=(True, True)),
    "cl_ggl": _Look("Galaxy-galaxy lensing", r"$\ell$", r"$\ell\,C_\ell$", 1, lenses=(True, False)),
    "cl_clustering": _Look("Clustering", r"$\ell$", r"$\ell\,C_\ell$", 1, lenses=(True, True)),
}


def _look(statistic: str) -> _Look:
    return _LOOKS.get(statistic, _Look(statistic, "x", statistic, 0))


class _Points(NamedTuple):
    """`pairs` count from 1. Errors that are not known, and the (5, points) band at cut points, are NaN."""

    statistics: Array
    pairs: Array
    x: Array
    y: Array
    errors: Array
    is_kept: Array
    band: Array

    def take(self, rows: Array) -> _Points:
        return _Points._make([*(values[rows] for values in self[:-1]), self.band[:, rows]])


def _points(view: View, model: dict[str, Any], y: Array, errors: Array | None, band: Array) -> _Points:
    """The points of the data vector, and then those that were cut."""
    errors = np.full(len(y), np.nan) if errors is None else errors
    kept = [model["statistics"], model["pairs"], view.problem["x"], y, errors, np.ones(len(y), bool)]
    if "cut_x" not in model:
        return _Points._make([*map(np.asarray, kept), band])
    unknown = np.full(len(model["cut_x"]), np.nan)
    with np.errstate(invalid="ignore"):  # A file may hold anything at the points that are cut.
        cut_errors = np.sqrt(model.get("cut_variances", unknown))
    # Mocks have no values there.
    cut_y = model["cut_y"] if view.result.is_observed else unknown
    cut = [model["cut_statistics"], model["cut_pairs"], model["cut_x"], cut_y, cut_errors, unknown == 0]
    columns = [np.concatenate(parts) for parts in zip(kept, cut, strict=True)]
    return _Points._make([*columns, np.hstack([band, np.tile(unknown, (len(band), 1))])])


def _cell_edges(x: Array, is_log: bool) -> Array:
    """Halfway between increasing points."""
    places = np.log(x) if is_log else x
    half = np.diff(places) / 2 if len(x) > 1 else np.array([0.5])
    edges = np.concatenate([places[:1] - half[0], places[:-1] + half[: len(x) - 1], places[-1:] + half[-1]])
    return np.exp(edges) if is_log else edges


def _draw_panel(axes: Axes, points: _Points, look: _Look, unit: float, line: dict[str, Any]) -> None:
    x, scale = points.x, points.x**look.power / unit
    edges = _cell_edges(x, look.is_log)
    changes = np.flatnonzero(np.diff(points.is_kept, prepend=True, append=True))
    for start, stop in changes.reshape(-1, 2):
        axes.axvspan(edges[start], edges[stop], color=_SHADE, linewidth=0, zorder=0, label="cut")
    axes.axhline(0, color="0.7", linewidth=0.5, zorder=1)
    band = points.band * scale
    axes.fill_between(x, band[0], band[-1], color=line["color"], alpha=0.3, linewidth=0)
    marker = "_" if points.is_kept.sum() == 1 else ""
    axes.plot(x, band[2], marker=marker, color=line["color"], label=line["label"], linewidth=1.1)
    dots: dict[str, Any] = {"fmt": "o", "markersize": 2, "elinewidth": 0.6, "capsize": 0}
    for rows, colour, label in ((points.is_kept, style.BLACK, "data"), (~points.is_kept, "0.6", None)):
        if rows.any():
            bars = (points.errors * scale)[rows] if len(x) <= _MOST_BARS else None
            axes.errorbar(x[rows], (points.y * scale)[rows], bars, color=colour, label=label, **dots)


def _y_range(points: _Points, look: _Look) -> Array:
    """What holds the kept points with most of their error bars, and zero."""
    bars = 0.7 * np.nan_to_num(points.errors)
    ends = np.array([points.y - bars, points.y + bars, points.band[2]]) * points.x**look.power
    ends = np.append(ends[:, points.is_kept], 0)
    return np.array([np.nanmin(ends), np.nanmax(ends)])


def _draw(points: _Points, look: _Look, line: dict[str, Any]) -> matplotlib.figure.Figure:
    """Pair i-j is in row j and column i. A row shares its scale, since the signal grows with both bins."""
    if is_one_row := all(look.lenses) and not np.diff(points.pairs).any():
        points = points._replace(
            pairs=points.pairs * [1, 0]
        )  # Lens bins are often paired only with themselves.
    columns, rows = (np.unique(side).tolist() for side in points.pairs.T)
    size = max(4.5, min(1.75 * len(columns), 10) + 0.7), max(3.0, min(1.25 * len(rows), 8) + 0.6)
    figure = matplotlib.figure.Figure(figsize=size, layout="constrained")
    FigureCanvasAgg(figure)
    figure.get_layout_engine().set(wspace=0, hspace=0, w_pad=0.04, h_pad=0.02)  # type: ignore[union-attr,call-arg]
    grid = figure.add_gridspec(len(rows), len(columns))
    exponent = int(np.floor(np.log10(np.abs(_y_range(points, look)).max() or 1)))
    pairs = np.unique(points.pairs, axis=0)
    panels = {}
    for pair in pairs:
        own = np.flatnonzero((points.pairs == pair).all(axis=1))
        panels[tuple(pair)] = points.take(own[np.argsort(points.x[own])])
    edges = np.concatenate([_cell_edges(panel.x, look.is_log) for panel in panels.values()])
    for (i, j), panel in panels.items():
        axes = figure.add_subplot(grid[rows.index(j), columns.index(i)])
        _draw_panel(axes, panel, look, 10.0**exponent, line)
        low, high = _y_range(points.take(points.pairs[:, 1] == j), look) / 10.0**exponent
        span = (high - low) or 1
        axes.set(xlim=(edges.min(), edges.max()), ylim=(low - 0.08 * span, high + 0.25 * span))
        if look.is_log:
            axes.set_xscale("log")
            axes.xaxis.set_minor_locator(NullLocator())
            axes.xaxis.set_major_formatter("{x:g}")
            if edges.max() < 30 * edges.min():
                ticks = np.outer(10.0 ** np.arange(-1, 6), [1, 3]).ravel()
                axes.set_xticks(ticks[(ticks > edges.min()) & (ticks < edges.max())])
        else:
            axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        axes.yaxis.set_major_locator(MaxNLocator(4))
        is_lowest, is_first = j == pairs[pairs[:, 0] == i, 1].max(), i == pairs[pairs[:, 1] == j, 0].min()
        axes.tick_params(labelsize=9, labelbottom=bool(is_lowest), labelleft=bool(is_first))
        axes.text(0.04, 0.95, f"{i}-{i if is_one_row else j}", va="top", transform=axes.transAxes)
    figure.supxlabel(look.x_label, fontsize=12)
    factor = rf"$10^{{{-exponent}}}\,\times$ " if exponent else ""
    figure.supylabel(factor + look.y_label, fontsize=12)
    style.legend_above(figure, last="cut")
    return figure


def _groups(points: _Points, model: dict[str, Any]) -> Iterator[tuple[str, str, _Points]]:
    """Yield each statistic of each sample, or pair of samples, that has a point left."""
    samples = {False: model.get("samples"), True: model.get("lens_samples")}

    def name_of(statistic: str, pair: Array) -> str:
        sides = zip((samples[is_lens] for is_lens in _look(statistic).lenses), pair, strict=True)
        return " x ".join(dict.fromkeys(own[number - 1] for own, number in sides if own is not None))

    names = np.array([name_of(*point) for point in zip(points.statistics, points.pairs, strict=True)])
    keys = zip(points.statistics[points.is_kept], names[points.is_kept], strict=True)
    for statistic, name in dict.fromkeys(keys):
        rows = (points.statistics == statistic) & (names == name) & np.isfinite(points.x)
        if statistic == "cosebis":
            rows &= points.x <= points.x[rows & points.is_kept].max() + _CUT_MODES
        yield str(statistic), str(name), points.take(rows)


def _crowded(
    points: _Points, look: _Look, name: str, title: str, fitted: str, origin: str
) -> Iterator[Figure]:
    sides = ("Lens bin", "Source bin") if look.lenses == (True, False) else ("First bin", "Second bin")
    pairs, x, fit, scale = points.pairs, points.x, points.band[2], points.x**look.power
    curves = draw_curves(
        pairs, x, points.y * scale, fit * scale, labels=(look.x_label, look.y_label), sides=sides
    )
    caption = f"Each colour in a panel is a pair of bins. Dots are the data, and lines are {fitted}."
    yield Figure(name, f"{title}, by pair", caption, curves)
    if origin:
        caption = (
            "Each cell is a pair of bins, with a stripe for each of its points in rising order. Residuals are in "
            f"standard deviations of {origin}. Pairs are correlated, so they often stray together."
        )
        residuals = draw_residuals(pairs, x, (points.y - fit) / points.errors, sides=sides)
        yield Figure(f"{name}-residuals", f"{title}, residuals by pair", caption, residuals)


def survey_figures(view: View) -> Iterator[Part]:
    """One figure for each statistic and sample. A single spectrum with no cuts needs none."""
    model = view.arrays("model")
    if "statistics" not in model or not (fit := next(iter(shown_fits(view)), None)):
        return
    if model["pairs"].max() == 1 and "cut_x" not in model and set(model["statistics"]) == {"cl"}:
        return
    (row, *_), dataset = fit
    errors, origin = data_errors(view, row["covariance"], row["n_s"], dataset)
    points = _points(view, model, dataset.observation, errors, band_of(row))
    line = view.look(Series(row["method"], row["distance"]))
    fitted = f"the {'best fit' if 'best' in row else 'median model'} of {line['label']}"
    for statistic, sample, own in _groups(points, model):
        look = _look(statistic)
        # Spectra that have not been through a layout may hold the factor ell^2 all the same.
        if statistic == "cl" and np.nanmedian(np.abs(own.band[2]) * own.x**2) > 1:
            look = _LOOKS["bandpowers"]
        title = f"{look.title} of {sample}" if sample else look.title
        name = "-".join(["pairs", statistic, *sample.split()])
        if max(len(np.unique(side)) for side in own.pairs.T) > _MOST_BINS:
            yield from _crowded(own.take(own.is_kept), look, name, title, fitted, origin)
            continue
        pair = "a lens bin and a source bin" if look.lenses == (True, False) else "a pair of redshift bins"
        caption = (
            f"Each panel is {pair}. The line is {fitted}, and the band holds 95% of the posterior's models."
        )
        if origin:
            caption += f" Error bars are from {origin}."
        if not own.is_kept.all():
            caption += " Shaded scales are cut."
        yield Figure(name, f"{title}, by pair", caption, _draw(own, look, line))
