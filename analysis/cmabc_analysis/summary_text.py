"""The summary as text for a terminal."""

from __future__ import annotations

import itertools
import textwrap
from collections import Counter
from collections.abc import Iterator
from typing import Any

from cmabc_analysis.fit_text import NO_FIT, short_verdict
from cmabc_analysis.glossary import chance_sentence, describe_method, describe_shares, shows_coverage
from cmabc_analysis.output.quoting import LIMITS, counted, format_coverage, format_like, quote
from cmabc_analysis.results.reader import Result
from cmabc_analysis.summary import UNUSABLE, summarise

_WIDTH = 110
_COLUMNS = (
    *("n_s", "parameter", "truth", "fiducial", "median", "68% interval", "95% interval", "68% half-width"),
    *("best fit", "in 68%", "in 95%", "runs", "unusable"),
)


def format_interval(*quantiles: float) -> str:
    """Return the median with its 68% and 95% offsets, from the five quantiles in rising order."""
    return "{} {} {} (68%), {} {} (95%)".format(*quote(*quantiles))


def _posterior_cells(result: Result, row: dict[str, Any]) -> dict[str, str]:
    if any(row[limit] is None for limit in LIMITS):
        column = "68% half-width" if result.draws_truths else "68% interval"
        return {column: "UNUSABLE" if row["unusable"] else "not computable"}
    if result.draws_truths:
        return {"68% half-width": "constant" if row["constant"] else f"{row['width68']:#.2g}"}
    if row["constant"]:
        return {"median": f"{row['median']:.6g}", "68% interval": "constant"}
    median, *offsets = quote(*(row[limit] for limit in LIMITS))
    cells = {"median": median, "68% interval": " ".join(offsets[:2]), "95% interval": " ".join(offsets[2:])}
    if row["best_fit"] is not None and row["replicates"] == 1:
        cells["best fit"] = format_like(row["best_fit"], row["lower68"], row["upper68"])
    return cells


def _cells(result: Result, row: dict[str, Any]) -> dict[str, str]:
    cells = {"n_s": str(row["n_s"] or "-"), "parameter": row["parameter"], "runs": str(row["replicates"])}
    if row["truth"] is not None:
        cells["fiducial" if result.is_observed else "truth"] = f"{row['truth']:.5g}"
    if row["unusable"] and row["replicates"] > 1:
        cells["unusable"] = str(row["unusable"])
    if shows_coverage(result, row, 1):
        for level in (68, 95):
            share, error = row[f"coverage{level}"], row[f"coverage{level}_error"]
            cells[f"in {level}%"] = format_coverage(share, error, row["coverage_runs"])
    return cells | _posterior_cells(result, row)


def _table(rows: list[dict[str, str]]) -> list[str]:
    columns = [[name, *(row.get(name, "") for row in rows)] for name in _COLUMNS]
    padded = [[cell.rjust(max(map(len, column))) for cell in column] for column in columns if any(column[1:])]
    return ["  " + "  ".join(line) for line in zip(*padded, strict=True)]


def _warnings(rows: list[dict[str, Any]]) -> Iterator[str]:
    counts: Counter[str] = Counter()
    sizes: dict[str, list[str]] = {}
    for row in rows:
        for warning, count in zip(row["warnings"], row["warning_counts"], strict=True):
            counts[warning] += count
            sizes.setdefault(warning, []).extend([str(row["n_s"])] if row["n_s"] else [])
    for warning in sorted(counts, key=lambda warning: not warning.startswith(UNUSABLE)):
        kind = "UNUSABLE" if warning.startswith(UNUSABLE) else "Warning"
        where = f" at n_s = {', '.join(sizes[warning])}" if sizes[warning] else ""
        text = f"{kind} ({counted(counts[warning], 'run')}{where}): {warning.removeprefix(UNUSABLE)}"
        yield textwrap.fill(text, _WIDTH, initial_indent="  ", subsequent_indent="    ")


def _footnotes(result: Result, rows: list[dict[str, Any]]) -> Iterator[str]:
    if any(row["n_s"] for row in rows):
        yield "n_s is the number of simulations that a run was given."
    if result.draws_truths:
        yield "Each run has its own truth, drawn from the prior. The half-width is the median over the runs."
    elif any(row["replicates"] > 1 for row in rows):
        yield "Medians and intervals are means over the runs."
    if any(row["unusable"] and row["replicates"] > 1 for row in rows):
        yield "Unusable runs are left out of every number but the p-value."
    if any(row["method"] == "abc" for row in rows):
        yield NO_FIT
    if covered := [row for row in rows if shows_coverage(result, row, 1)]:
        yield f'"in 68%" counts the runs whose 68% interval holds the truth. {chance_sentence(covered)}'.rstrip()
    if (done := result.count("runs")) < result.header["planned"]:
        yield f"The study is unfinished: {done} of {result.header['planned']} runs are stored."


def format_summary(result: Result) -> str:
    """Return the text of the ``summary`` command, for runs or for maps."""
    if result.kind == "maps":
        from cmabc_analysis.maps.covariance_check import format_maps

        return format_maps(result)
    rows = summarise(result)
    if not rows:
        return f"{result.name}: no run has finished yet."
    lines = []
    for key, group in itertools.groupby(
        rows, lambda row: (row["method"], row["covariance"], row["distance"])
    ):
        cell = list(group)
        lines += [
            *describe_method(*key),
            *_table([_cells(result, row) for row in cell]),
            *(
                textwrap.fill(each, _WIDTH, initial_indent="  ", subsequent_indent="  ")
                for each in (*short_verdict(cell), *describe_shares(cell))
            ),
        ]
        lines += [*_warnings([row for row in cell if row["parameter"] == result.parameters[0]]), ""]
    lines += [textwrap.fill(note, _WIDTH) for note in _footnotes(result, rows)]
    return "\n".join(lines).rstrip()
