"""Medians and intervals as a LaTeX table for a paper."""

from __future__ import annotations

import itertools
import re
from pathlib import Path
from typing import Any

from cmabc_analysis.errors import ResultError
from cmabc_analysis.export.csv import refuse_other_file
from cmabc_analysis.output.escape import for_latex
from cmabc_analysis.output.quoting import LIMITS, counted, quote
from cmabc_analysis.output.symbols import latex_text
from cmabc_analysis.results.reader import Result
from cmabc_analysis.summary import summarise

_MARK = "% cmabc-hpc: medians and central intervals."
_COLUMNS = 3


def _power(number: str) -> str:
    return re.sub(r"e\+?(-?)0*(\d+)$", r"\\times10^{\1\2}", number)


def _across(text: str, columns: int) -> str:
    return rf"\multicolumn{{{columns}}}{{l}}{{{text}}}"


def _intervals(row: dict[str, Any]) -> str:
    if row["constant"]:
        return _across("$" + _power(f"{row['median']:.6g}") + "$ (constant)", 2)
    if any(row[limit] is None for limit in LIMITS):
        return _across("unusable" if row["unusable"] else "not computable", 2)
    median, *offsets = map(_power, quote(*(row[limit] for limit in LIMITS)))
    return " & ".join(f"${{{median}}}_{{{low}}}^{{{high}}}$" for low, high in (offsets[:2], offsets[2:]))


def _heading(row: dict[str, Any], varies: set[str]) -> str:
    words = [for_latex(row[key]) for key in ("method", "covariance", "distance") if key in varies]
    if "n_s" in varies and row["n_s"]:
        words.append(rf"$n_\mathrm{{s}} = {row['n_s']}$")
    if (runs := row["replicates"] - row["not_computable"]) and row["replicates"] > 1:
        unusable = f", {row['unusable']} unusable" if row["unusable"] else ""
        words.append(f"mean of {counted(runs, 'run')}{unusable}")
    return "; ".join(filter(None, words))


def latex_table(result: Result) -> str:
    r"""Return a bare tabular that needs no package, to ``\input`` into a table of one's own."""
    if not (rows := summarise(result)):
        raise ResultError(f"{result.place} has nothing for a table: no run has finished.")
    if result.draws_truths:
        raise ResultError(
            f"each run of {result.place} has its own truth, so no interval stands for them. Use report."
        )
    keys = ("method", "covariance", "distance", "n_s")
    cells = [list(cell) for _, cell in itertools.groupby(rows, lambda row: [row[key] for key in keys])]
    varies = {key for key in keys if len({row[key] for row in rows}) > 1}
    if len({(row["method"], row["distance"]) for row in rows}) == len({row["method"] for row in rows}):
        varies.discard("distance")
    lines = [_MARK, r"{\renewcommand{\arraystretch}{1.35}%", r"\begin{tabular}{lcc}", r"\hline"]
    lines.append(r"Parameter & Median and 68\% interval & Median and 95\% interval \\")
    for cell in cells:
        lines.append(r"\hline")
        lines += [f"% Unusable: {for_latex(reason)}" for reason in cell[0]["unusable_reasons"]]
        if heading := _heading(cell[0], varies):
            lines.append(_across(heading, _COLUMNS) + r" \\")
        for row in cell:
            name = row["parameter"]
            lines.append(rf"{latex_text(result.labels.get(name, name))} & {_intervals(row)} \\")
    return "\n".join([*lines, r"\hline", r"\end{tabular}}"]) + "\n"


def write_latex(result: Result, path: Path) -> list[Path]:
    """Write `latex_table` to `path`, unless a file of another kind is there."""
    refuse_other_file(path, _MARK, "table.tex")
    table = latex_table(result)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(table, encoding="utf-8")
    return [path]
