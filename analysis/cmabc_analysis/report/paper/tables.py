"""The paper's Tables 2 and 3, with our values beside the published ones."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from cmabc_analysis import Run
from cmabc_analysis.posterior.statistics import Array, weighted_moments
from cmabc_analysis.report.paper import published
from cmabc_analysis.report.paper.experiments import PARAMETERS, find_abc, find_fisher
from cmabc_analysis.report.paper.published import Entry, Row
from cmabc_analysis.report.parts import Cell, Number, Part, Table
from cmabc_analysis.report.view import View

_HEADER = (
    *("covariance", "method", "distance", "published n_s", "our n_s", "runs", "parameter"),
    *("mean", "published mean", "SE", "published SE", "SE ratio", "SD[Var]", "published SD[Var]"),
)


def moments(runs: Sequence[Run]) -> tuple[Array, Array]:
    """Return the (runs, parameters) posterior means and variances of the runs that have samples."""
    found = [
        weighted_moments(samples, weights)
        for run in runs
        if (samples := run.samples) is not None and (weights := run.weights) is not None
    ]
    return np.array([mean for mean, _ in found]), np.array([variance for _, variance in found])


def _values(name: str, ours: Entry, theirs: Entry) -> list[Cell]:
    return [
        name,
        *(Number(ours.mean, ".4f"), Number(theirs.mean, ".4f")),
        *(Number(ours.se, ".5f"), Number(theirs.se, ".4f"), Number(ours.se / theirs.se, ".2f")),
        *(Number(ours.sd_var, ".1e"), Number(theirs.sd_var, ".1e")),
    ]


def _start(row: Row) -> list[Cell]:
    return [row.covariance, row.method, row.distance, "≤ p" if row.singular else "> p"]


def _abc_rows(view: View, kind: str, row: Row) -> Iterator[list[Cell]]:
    sizes = published.SINGULAR_N_S if row.singular else published.REGULAR_N_S
    runs = view.result.runs(method="abc", covariance=row.covariance, distance=row.distance)
    runs = [run for run in runs if run.n_s in sizes and run.has_samples]
    if not runs or row.entries is None:
        return
    means, variances = moments(runs)
    used = ", ".join(map(str, sorted({run.n_s for run in runs})))
    for name, theirs in zip(PARAMETERS[kind], row.entries, strict=True):
        column = view.result.parameters.index(name)
        variance = variances[:, column]
        sd_var = variance.std(ddof=1) if len(runs) > 1 else np.nan
        ours = Entry(means[:, column].mean(), np.sqrt(variance).mean(), sd_var)
        yield [*_start(row), used, len(runs), *_values(name, ours, theirs)]


def _fisher_rows(view: View, kind: str, row: Row) -> Iterator[list[Cell]]:
    if row.entries is None:
        yield [*_start(row), "not computable", *[None] * (len(_HEADER) - 5)]
        return
    fisher = view.arrays("fisher")
    for name, theirs in zip(PARAMETERS[kind], row.entries, strict=True):
        column = view.result.parameters.index(name)
        predicted = fisher[f"sd_var_taylor_joachimi/{row.covariance}"][:, column]
        se = np.sqrt(fisher[f"variance/{row.covariance}"][column])
        ours = Entry(None, se, float(np.interp(published.FISHER_N_S, fisher["n_s"], predicted)))
        yield [*_start(row), str(published.FISHER_N_S), None, *_values(name, ours, theirs)]


def results_table(views: Sequence[View], kind: str, number: int) -> Iterator[Part]:
    """The table's rows that the results can fill."""
    rows: list[list[Cell]] = []
    sources: dict[str, None] = {}
    missing = False
    for row in published.TABLES[kind]:
        if row.method == "fisher":
            view, make = find_fisher(views, kind, row.covariance), _fisher_rows
        else:
            view, make = find_abc(views, kind, row.covariance, row.distance), _abc_rows
        if view and (made := list(make(view, kind, row))):
            rows += made
            sources[view.title] = None
        else:
            missing = True
    if not rows:
        return
    caption = (
        "Our values beside the published ones, with p = 10. The rows that the paper heads n_s ≤ p are "
        "compared with our n_s = 10 alone, because the authors' code estimates the covariance from p vectors "
        "whenever n_s is smaller. The rows n_s > p pool n_s = 20 and 40. The published SEs have one or two "
        "digits, which limits the ratio."
    )
    if any(row[1] == "fisher" for row in rows):
        caption += (
            " Fisher's SE is that of the true precision, and its SD[Var] is the prediction of Taylor & "
            "Joachimi (2014) at n_s = 20."
        )
        if kind == "quadratic":
            caption += (
                " As in the paper, the diagonal of the SSC is raised by 75% for ABC and not for Fisher."
            )
    if missing:
        caption += " Rows that these results do not hold are left out."
    caption += f" From: {', '.join(sources)}."
    yield Table(f"table-{number}", f"Table {number}: the {kind} model", caption, _HEADER, rows)
