"""How the ABC runs converged."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.ticker import MaxNLocator

from cmabc_analysis import Run
from cmabc_analysis.output import style
from cmabc_analysis.posterior.statistics import effective_size
from cmabc_analysis.report.figures.axes import N_S, log_y
from cmabc_analysis.report.parts import Figure, Part
from cmabc_analysis.report.view import Series, View

_QUANTITIES = ("Threshold", "Acceptance rate", "Effective sample size")
_MOST_LINES = 5


def history(run: Run) -> Any:
    """Return (3, iterations): the threshold, the share of draws accepted and the effective sample size."""
    steps = [
        (step.threshold, len(step.weights) / step.draws, effective_size(step.weights))
        for step in run.populations()
    ]
    values = np.array(steps).T
    return np.where(np.isfinite(values), values, np.nan)


def _spread(values: list[int]) -> list[int]:
    """A few of the sorted values, from the first to the last."""
    return [values[round(place)] for place in np.linspace(0, len(values) - 1, min(len(values), _MOST_LINES))]


def _figure(view: View, covariance: str, runs: list[Run]) -> Figure:
    series = list(dict.fromkeys(Series(run.method, run.distance) for run in runs))
    sizes = _spread(sorted({run.n_s for run in runs}))
    colours = colormaps[style.SEQUENTIAL](np.linspace(0, 0.85, len(sizes)))
    figure, grid = style.panels(3, len(series), size=(3.1 if len(series) > 1 else 4.6, 1.9), sharex="col")
    for run in runs:
        if run.n_s in sizes:
            place = sizes.index(run.n_s)
            column = grid[:, series.index(Series(run.method, run.distance))]
            for axes, values in zip(column, history(run), strict=True):
                axes.plot(
                    np.arange(1, len(values) + 1),
                    values,
                    color=colours[place],
                    marker=style.MARKERS[place],
                    markersize=3,
                    markevery=1 + len(values) // 15,
                    label=f"{N_S} = {run.n_s}" if run.n_s else None,
                )
    for (threshold, acceptance, effective), one in zip(grid.T, series, strict=True):
        threshold.set_title(style.plain(view.name(one)))
        log_y(threshold)
        log_y(acceptance)
        effective.set_ylim(0, 1.08 * effective.dataLim.y1 if effective.lines else 1)
        effective.set_xlabel("Iteration")
        effective.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
    for axes, quantity in zip(grid[:, 0], _QUANTITIES, strict=True):
        axes.set_ylabel(quantity)
    figure.align_ylabels(grid[:, 0])
    style.legend_above(figure, len(sizes) if len(series) > 1 else None)
    caption = (
        "The first replicate. The threshold is in the units of each method's own distance. The acceptance "
        "rate is particles over draws, and the effective sample size is one over the sum of squared weights."
    )
    return Figure(f"iterations-{covariance}", view.titled("ABC by iteration", covariance), caption, figure)


def iteration_figures(view: View) -> Iterator[Part]:
    """A run of one iteration, as abc-calibrated's usually is, has no history to show."""
    iterated = [run for run in view.examples if len(run.get("thresholds", ())) > 1]
    for covariance in view.covariances:
        if runs := [run for run in iterated if run.covariance == covariance]:
            yield _figure(view, covariance, runs)
