"""The paper's Figures 3, 7 and 8: the mean, SE and SD[Var] of each parameter against n_s."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from cmabc_analysis.output import style
from cmabc_analysis.posterior.statistics import Array
from cmabc_analysis.report.figures.axes import dodge, log_y, n_s_axis
from cmabc_analysis.report.paper import published
from cmabc_analysis.report.paper.experiments import PARAMETERS, find_abc
from cmabc_analysis.report.paper.tables import moments
from cmabc_analysis.report.parts import Figure, Part
from cmabc_analysis.report.view import Series, View

#: The covariance and the ABC distance that each experiment's figure shows.
_SHOWN = {
    "affine": ("gaussian", "parameter-abs"),
    "quadratic": ("gaussian+ssc", "acf"),
    "lensing": ("gaussian+ssc", "acf"),
}
_PREDICTION: dict[str, Any] = {"color": style.GREY, "linewidth": 1, "zorder": 1}

#: Posterior means and variances, by n_s.
_Moments = dict[int, tuple[Array, Array]]


def _collect(view: View, covariance: str, distance: str) -> dict[Series, _Moments]:
    likelihoods = (Series("mcmc-normal", "debiased"), Series("mcmc-t2", "estimate"))
    found: dict[Series, _Moments] = {}
    for series in view.series:
        if series.method == "abc-calibrated" or series in (Series("abc", distance), *likelihoods):
            runs = [
                run for run in view.result.runs(**series._asdict(), covariance=covariance) if run.has_samples
            ]
            for n_s, cell in itertools.groupby(runs, lambda run: run.n_s):
                found.setdefault(series, {})[n_s] = moments(list(cell))
    return found


def _draw_spread(axes: Axes, x: Array, values: list[Array], look: dict[str, Any]) -> None:
    """A box plot that stays legible when narrow: the mean, the quartiles and the central 90%."""
    low, lower, upper, high = np.transpose([np.percentile(cell, [5, 25, 75, 95]) for cell in values])
    axes.vlines(x, low, high, color=look["color"], linewidth=0.7)
    axes.vlines(x, lower, upper, color=look["color"], linewidth=3, alpha=0.5)
    axes.plot(x, [cell.mean() for cell in values], **look)[0].set_linestyle("none")


def _limit_to_bulk(axes: Axes, cells: list[Array], truth: float) -> None:
    """Just above n_s = p the likelihoods' estimates scatter so widely that they would flatten all others."""
    reaches = [np.abs(np.percentile(cell, [5, 95]) - truth).max() for cell in cells]
    if max(reaches) > (limit := 3 * float(np.median(reaches))):
        axes.set_ylim(truth - limit, truth + limit)


def _draw_predictions(panels: Any, view: View, covariance: str, name: str) -> None:
    mean_axes, se_axes, sd_var_axes = panels
    column = view.result.parameters.index(name)
    style.reference_line(mean_axes, view.result.truth[name])
    if (bound := view.problem.get(f"cramer_rao/{covariance}")) is not None:
        se_axes.axhline(bound[column], linestyle="--", label="Fisher prediction", **_PREDICTION)
    fisher = view.arrays("fisher")
    if f"variance/{covariance}" not in fisher:
        return
    shown = fisher["n_s"] <= sd_var_axes.get_xlim()[1]
    n_s = fisher["n_s"][shown]
    wishart, exact = (
        fisher[f"sd_var_{key}/{covariance}"][shown, column] for key in ("wishart", "taylor_joachimi")
    )
    sd_var_axes.plot(n_s, wishart, linestyle="--", **_PREDICTION)
    sd_var_axes.plot(n_s, exact, linestyle="-.", label="Fisher, Taylor & Joachimi", **_PREDICTION)
    for row in view.rows(method="mcmc-normal", covariance=covariance, distance="true", parameter=name):
        if row["sd_var"]:
            sd_var_axes.plot(
                n_s,
                np.hypot(wishart, row["sd_var"]),
                linestyle=":",
                label="Fisher + MCMC noise",
                **_PREDICTION,
            )


def _draw_published(panels: Any, kind: str, place: int) -> None:
    for row in published.TABLES.get(kind, ()):
        if (row.covariance, row.distance) == _SHOWN[kind] and row.entries:
            sizes = published.SINGULAR_N_S if row.singular else published.REGULAR_N_S
            for axes, value in zip(panels, row.entries[place], strict=True):
                look = {"color": style.BLACK, "markersize": 6, "zorder": 4, "label": "published ABC"}
                axes.plot(sizes, [value] * len(sizes), "x", **look)


def _caption(view: View, kind: str, found: dict[Series, _Moments]) -> str:
    covariance, distance = _SHOWN[kind]
    replicates = max(len(means) for cells in found.values() for means, _ in cells.values())
    sentences = [
        f"The {covariance} covariance and the {distance} distance, with {replicates} replicates.",
        "Markers are means over the replicates; thick and thin bars hold the central 50% and 90%, and "
        "the widest may run off the panel. They are shifted sideways to be seen.",
        "The dotted line at the top is the truth, and the estimate is singular left of the vertical line.",
    ]
    if f"variance/{covariance}" in view.arrays("fisher"):
        sentences.append(
            "The dashed prediction of SD[Var] is the paper's Wishart formula, corrected; the dash-dotted one "
            "is that of Taylor & Joachimi (2014)."
        )
    floor = [
        view.rows(method="mcmc-normal", covariance=covariance, distance="true", parameter=name)
        for name in PARAMETERS[kind]
    ]
    if all(rows and rows[0]["sd_var"] for rows in floor):
        ours = " and ".join(f"{rows[0]['sd_var']:.1e}" for rows in floor)
        theirs = " and ".join(f"{value:.3g}" for value in published.AFFINE_NOISE_FLOOR)
        sentences.append(
            f"The MCMC noise, added in quadrature, is SD[Var] with the true precision: {ours}"
            + (f" (published: {theirs})." if kind == "affine" else ".")
        )
    if kind in published.TABLES:
        sentences.append("Crosses are the published table's values, with its n_s ≤ p row at n_s = 10.")
    if any(series.method == "abc-calibrated" for series in found):
        sentences.append("The method abc-calibrated is not in the paper.")
    return " ".join([*sentences, f"From: {view.title}."])


def results_figure(views: Sequence[View], kind: str, number: int) -> Iterator[Part]:
    """Yield the paper's Figure `number` for the model `kind`, if a result has its runs."""
    covariance, distance = _SHOWN[kind]
    view = find_abc(views, kind, covariance, distance)
    if view is None or not (found := _collect(view, covariance, distance)):
        return
    sizes = sorted({n_s for cells in found.values() for n_s in cells})
    figure, grid = style.panels(3, 2, size=(4.6, 2.3), sharex=True)
    for place, (panels, name) in enumerate(zip(grid.T, PARAMETERS[kind], strict=True)):
        column, symbol = view.result.parameters.index(name), view.symbol(name)
        n_s_axis(panels[-1], sizes)
        for position, (series, cells) in enumerate(found.items()):
            look = view.look(series)
            x = np.array(list(cells)) * dodge(sizes, position, len(found))
            variances = [variance[:, column] for _, variance in cells.values()]
            _draw_spread(panels[0], x, [mean[:, column] for mean, _ in cells.values()], look)
            _draw_spread(panels[1], x, [np.sqrt(variance) for variance in variances], look)
            sd_var = [cell.std(ddof=1) if len(cell) > 1 else np.nan for cell in variances]
            panels[2].plot(list(cells), sd_var, **look)
        means = [mean[:, column] for cells in found.values() for mean, _ in cells.values()]
        _limit_to_bulk(panels[0], means, view.result.truth[name])
        _draw_predictions(panels, view, covariance, name)
        _draw_published(panels, kind, place)
        for axes, label in zip(
            panels, (f"Mean of {symbol}", f"SE({symbol})", f"SD[Var({symbol})]"), strict=True
        ):
            axes.axvline(len(view.problem["x"]), color="0.8", linewidth=0.8, zorder=0)
            axes.set_ylabel(label)
        log_y(panels[1])
        log_y(panels[2])
    figure.align_ylabels()
    style.legend_above(figure)
    yield Figure(
        f"figure-{number}", f"Figure {number}: the {kind} model", _caption(view, kind, found), figure
    )
