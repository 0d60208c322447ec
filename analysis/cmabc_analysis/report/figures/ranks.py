"""Where the truth falls in each posterior, for a study whose truths are drawn from the prior."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes

from cmabc_analysis.output import style
from cmabc_analysis.posterior.statistics import Array, binomial_range
from cmabc_analysis.report.parts import Figure, Part
from cmabc_analysis.report.view import Series, View

_MOST_COLUMNS, _MOST_PANELS = 5, 30
#: A histogram has this many runs a bin or more, and at most `_MOST_BINS`.
_RUNS_A_BIN, _MOST_BINS = 10, 20
_FEWEST_RUNS = 10


def ranks(view: View, series: Series, covariance: str, n_s: int) -> Array:
    """Return (runs, parameters): the posterior's weight below the truth, which is uniform if it is calibrated."""
    result, rows = view.result, []
    for run in result.runs(**series._asdict(), covariance=covariance, n_s=n_s):
        if (samples := run.samples) is not None and (truth := result.truth_of(run)):
            is_below = samples < [truth.get(name, np.nan) for name in result.parameters]
            rows.append(np.average(is_below, axis=0, weights=run.weights))
    return np.array(rows).reshape(-1, len(result.parameters)).clip(0, 1)


def _draw(axes: Axes, view: View, columns: dict[Series, Array], bins: int) -> None:
    fewest = min(map(len, columns.values()))
    low, high = np.array(binomial_range(fewest, 1 / bins)) * bins / fewest
    axes.axhspan(low, high, color="0.9", linewidth=0)
    style.reference_line(axes, 1)
    for series, values in columns.items():
        look = view.look(series)
        heights, edges = np.histogram(values, bins, (0, 1), density=True)
        axes.stairs(
            heights,
            edges,
            baseline=None,
            linewidth=1.4,
            **{key: look[key] for key in ("label", "color", "linestyle")},
        )
    axes.set(xlim=(0, 1), xticks=[0, 0.5, 1], ylim=(0, 1.1 * max(high, 2, axes.dataLim.y1)))


def _figure(view: View, found: dict[Series, Array], names: list[str], name: str, title: str) -> Figure:
    fewest = min(map(len, found.values()))
    bins = int(np.clip(fewest // _RUNS_A_BIN, 3, _MOST_BINS))
    rows = -(-len(names) // _MOST_COLUMNS)
    columns = -(-len(names) // rows)
    figure, grid = style.panels(rows, columns, size=(3.0, 2.4) if columns < 4 else (2.1, 1.8))
    for axes, parameter in zip(grid.flat, names, strict=False):
        place = view.result.parameters.index(parameter)
        _draw(axes, view, {series: values[:, place] for series, values in found.items()}, bins)
        axes.set_title(view.symbol(parameter))
    for axes in grid.flat[len(names) :]:
        axes.remove()
    figure.supxlabel("Share of the posterior below the truth", fontsize=11)
    figure.supylabel("Density of runs", fontsize=11)
    style.legend_above(figure)
    caption = (
        f"Each of {fewest:,} replicates has its own truth, drawn from the prior. A calibrated posterior gives a "
        "flat histogram, with 19 bins of 20 inside the grey band. High ends mean error bars that are too small, "
        "a hump too large ones, and a slope a bias."
    )
    return Figure(name, title, caption, figure)


def rank_figures(view: View) -> Iterator[Part]:
    """At the smallest and the largest n_s. A method that has no n_s is in both."""
    if not view.result.draws_truths:
        return
    names = view.varying
    for covariance in view.covariances:
        sizes = {row["n_s"] for row in view.rows(covariance=covariance) if row["n_s"]} or {0}
        for n_s in sorted({min(sizes), max(sizes)}):
            found = {
                series: values
                for series in view.series
                for size in sorted({0, n_s})
                if len(values := ranks(view, series, covariance, size)) >= _FEWEST_RUNS
            }
            name = f"ranks-{covariance}-ns{n_s}" if n_s else f"ranks-{covariance}"
            title = view.titled(
                f"Ranks of the truth at n_s = {n_s}" if n_s else "Ranks of the truth", covariance
            )
            for start in range(0, len(names) if found else 0, _MOST_PANELS):
                yield _figure(view, found, names[start : start + _MOST_PANELS], name, title)
