"""Coverage and width of the intervals against the number of simulations."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from cmabc_analysis.glossary import shows_coverage
from cmabc_analysis.output import style
from cmabc_analysis.report.figures.axes import dodge, log_y, n_s_axis
from cmabc_analysis.report.parts import Figure, Part
from cmabc_analysis.report.view import Series, View

_MOST_COLUMNS = 4

#: The summary's rows of one parameter, in order of n_s.
_Lines = dict[Series, list[dict[str, Any]]]


def _lines(view: View, covariance: str, parameter: str) -> _Lines:
    found = {
        series: [
            row
            for row in view.rows(**series._asdict(), covariance=covariance, parameter=parameter)
            if row["n_s"] and row["width68"] is not None
        ]
        for series in view.series
    }
    return {series: rows for series, rows in found.items() if rows}


def _sizes(lines: _Lines) -> list[int]:
    return sorted({row["n_s"] for rows in lines.values() for row in rows})


def _column(rows: list[dict[str, Any]], key: str) -> Any:
    return np.array([row[key] for row in rows], float)


def _draw_coverage(axes: Axes, view: View, lines: _Lines, level: int) -> None:
    measured = {series: rows for series, rows in lines.items() if rows[0][f"coverage{level}"] is not None}
    for place, (series, rows) in enumerate(measured.items()):
        share, error = 100 * _column(rows, f"coverage{level}"), 100 * _column(rows, f"coverage{level}_error")
        # The bars end where a share must.
        bars = [np.minimum(error, share), np.minimum(error, 100 - share)]
        n_s = _column(rows, "n_s") * dodge(_sizes(lines), place, len(measured))
        axes.errorbar(n_s, share, bars, capsize=0, elinewidth=0.8, **view.look(series)).set_label(
            "_nolegend_"
        )
    style.reference_line(axes, level)
    axes.set_ylim(-4, 104)


def _draw_width(axes: Axes, view: View, lines: _Lines, relative: bool) -> None:
    for series, rows in lines.items():
        width = _column(rows, "width68") / (_column(rows, "cramer_rao") if relative else 1)
        axes.plot(_column(rows, "n_s"), width, **view.look(series))
    if relative:
        style.reference_line(axes, 1)
    log_y(axes)


def _figure(view: View, covariance: str, parameters: Sequence[str], part: str) -> Figure | None:
    columns = {name: lines for name in parameters if (lines := _lines(view, covariance, name))}
    rows = [row for lines in columns.values() for series in lines.values() for row in series]
    sizes = {row["n_s"] for row in rows}
    covered = any(shows_coverage(view.result, row) for row in rows)
    if not covered and len(sizes) < 2:
        return None
    levels = (68, 95) if covered else ()
    relative = all(row["cramer_rao"] for row in rows)
    size = ({1: 4.6, 2: 4.0}.get(len(columns), 3.1), 2.1 if covered else 2.7)
    figure, grid = style.panels(len(levels) + 1, len(columns), size=size, sharex=True)
    for panels, (name, lines) in zip(grid.T, columns.items(), strict=True):
        panels[0].set_title(view.symbol(name), fontsize=12)
        n_s_axis(panels[-1], sizes)
        for axes, level in zip(panels, levels, strict=False):
            _draw_coverage(axes, view, lines, level)
        _draw_width(panels[-1], view, lines, relative)
        for row in view.rows(method="likelihood", covariance=covariance, parameter=name):
            if row["width68"] is not None and (row["cramer_rao"] or not relative):
                width = row["width68"] / (row["cramer_rao"] if relative else 1)
                panels[-1].axhline(width, color=style.BLACK, linewidth=1, label="likelihood")
    for axes, level in zip(grid[:, 0], levels, strict=False):
        axes.set_ylabel(f"Truth in {level}% interval [%]")
    grid[-1, 0].set_ylabel("Half-width / Cramér\N{EN DASH}Rao" if relative else "68% half-width")
    figure.align_ylabels(grid[:, 0])
    style.legend_above(figure)

    caption = "The median half-width of the central 68% interval"
    caption += ", over the Cramér\N{EN DASH}Rao bound of the true covariance." if relative else "."
    if covered:
        fewest, most = (limit(row["coverage_runs"] for row in rows) for limit in (min, max))
        count = f"{most:,}" if fewest == most else f"{fewest:,} to {most:,}"
        caption = (
            f"Top and middle: the share of {count} replicates whose central interval holds the truth, with "
            "its binomial error. The dotted line is the share claimed. A replicate has the same observation "
            "at every n_s, so the errors along a line are correlated. Points are shifted sideways to "
            f"be seen. Bottom: t{caption[1:]}"
        )
    title = view.titled(f"{'Coverage and width' if covered else 'Width'} against n_s", covariance)
    return Figure(f"coverage-{covariance}{part}", title, caption, figure)


def coverage_figures(view: View) -> Iterator[Part]:
    """Yield a figure for each covariance, or several where one would have too many parameters."""
    names = view.varying
    pages = -(-len(names) // _MOST_COLUMNS)
    step = -(-len(names) // pages)
    for covariance in view.covariances:
        for page in range(pages):
            part = f"-{page + 1}" if pages > 1 else ""
            if figure := _figure(view, covariance, names[page * step : (page + 1) * step], part):
                yield figure
