"""A posterior as a notebook shows it: a table and a triangle plot."""

from __future__ import annotations

import html
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

from cmabc_analysis.output.quoting import quote
from cmabc_analysis.posterior.sample import Sample
from cmabc_analysis.posterior.statistics import weighted_quantiles

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _row(tag: str, cells: Iterable[str]) -> str:
    return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"


def html_note(kind: str, text: str) -> str:
    """Return a paragraph that starts with `kind`, such as "Warning", in bold."""
    return f"<p><b>{kind}:</b> {html.escape(text)}</p>"


def html_table(sample: Sample, caption: str) -> str:
    """Return each parameter's median and its 68% and 95% intervals."""
    rows, varying = [], sample.varying
    for name, limits in zip(sample.names, weighted_quantiles(sample.values, sample.weights).T, strict=True):
        median, *offsets = (text.replace("-", "\N{MINUS SIGN}") for text in quote(*limits))
        cells = [median, " ".join(offsets[:2]), " ".join(offsets[2:])]
        rows.append(_row("td", [name, *(cells if name in varying else [f"{limits[2]:.6g}", "constant", ""])]))
    head = _row("th", ["parameter", "median", "68% interval", "95% interval"])
    table = f"<table><thead>{head}</thead><tbody>{''.join(rows)}</tbody></table>"
    return f"{table}<p><small>{html.escape(caption)}</small></p>"


def triangle(
    samples: Sequence[tuple[str, Sample]], names: Sequence[str], truths: Mapping[str, float]
) -> Figure:
    """Draw the samples, each under its label. Without `names`, choose among those that they all have."""
    from cmabc_analysis.output import style
    from cmabc_analysis.report.figures.triangle import Curve, choose_parameters, draw_triangle

    curves = [
        Curve(style.plain(label), style.COLOURS[place % len(style.COLOURS)], sample)
        for place, (label, sample) in enumerate(samples)
    ]
    with style.report_style():
        figure = draw_triangle(
            curves, names or choose_parameters([each for _, each in samples]), truths
        ).figure
        style.finish(figure)
    return figure
