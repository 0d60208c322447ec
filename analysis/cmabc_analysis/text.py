"""The summary as text for a terminal."""

from __future__ import annotations

import itertools
import math
import textwrap
from collections import Counter
from typing import Any

from cmabc_analysis.reader import Result
from cmabc_analysis.summary import summarise

_COLUMNS = ("n_s", "parameter", "truth", "median", "68% interval", "95% interval", "in 68%", "in 95%", "runs")


def _fixed(value: float, decimals: int, sign: str = "-") -> str:
    if -4 <= decimals <= 8:
        return f"{value:{sign}.{max(decimals, 0)}f}"
    digits = decimals + math.floor(math.log10(abs(value))) if value else 0
    return f"{value:{sign}.{min(max(digits, 0), 16)}e}"


def _quoted(lower95: float, lower68: float, median: float, upper68: float, upper95: float) -> list[str]:
    """The median, and each interval as offsets from it, to two digits of the 68% half-width."""
    width = (upper68 - lower68) / 2
    decimals = 1 - math.floor(math.log10(width)) if 0 < width < math.inf else 4
    offsets = [_fixed(end - median, decimals, "+") for end in (lower68, upper68, lower95, upper95)]
    return [_fixed(median, decimals), " ".join(offsets[:2]), " ".join(offsets[2:])]


def format_interval(*quantiles: float) -> str:
    return "{} {} (68%), {} (95%)".format(*_quoted(*quantiles))


def _cells(row: dict[str, Any]) -> list[str]:
    cells = [str(row["n_s"] or "-"), row["parameter"], "" if row["truth"] is None else f"{row['truth']:.5g}"]
    limits = [row[name] for name in ("lower95", "lower68", "median", "upper68", "upper95")]
    if None in limits:
        return [*cells, "", "not computable", "", "", "", str(row["replicates"])]
    cells += _quoted(*limits)
    for level in (68, 95):
        share, error = row[f"coverage{level}"], row[f"coverage{level}_error"]
        cells.append("" if share is None else f"{100 * share:.0f} +- {100 * error:2.0f}%")
    return [*cells, str(row["replicates"])]


def _table(rows: list[list[str]]) -> list[str]:
    columns = [column for column in zip(_COLUMNS, *rows, strict=True) if any(column[1:])]
    padded = [[cell.rjust(max(map(len, column))) for cell in column] for column in columns]
    return ["  " + "  ".join(line) for line in zip(*padded, strict=True)]


def _warnings(rows: list[dict[str, Any]]) -> list[str]:
    counts: Counter[str] = Counter()
    sizes: dict[str, list[str]] = {}
    for row in rows:
        for warning, count in zip(row["warnings"], row["warning_counts"], strict=True):
            counts[warning] += count
            sizes.setdefault(warning, []).extend([str(row["n_s"])] if row["n_s"] else [])
    lines = []
    for warning, count in counts.items():
        where = f" at n_s = {', '.join(sizes[warning])}" if sizes[warning] else ""
        text = f"Warning ({count} run{'s' * (count > 1)}{where}): {warning}"
        lines.append(textwrap.fill(text, 110, initial_indent="  ", subsequent_indent="    "))
    return lines


def format_summary(result: Result) -> str:
    if result.kind == "maps":
        from cmabc_analysis.maps import format_maps

        return format_maps(result)
    rows = summarise(result)
    if not rows:
        return f"{result.name}: no run has finished yet."
    lines = []
    for (method, covariance, distance), group in itertools.groupby(
        rows, lambda row: (row["method"], row["covariance"], row["distance"])
    ):
        cell = list(group)
        kind = "distance" if method.startswith("abc") else "precision"
        lines += [f"{method} (covariance: {covariance}; {kind}: {distance})"]
        lines += _table([_cells(row) for row in cell])
        lines += [*_warnings([row for row in cell if row["parameter"] == result.parameters[0]]), ""]
    if any(row["replicates"] > 1 for row in rows):
        lines.append("Medians and intervals are means over the runs.")
    if any(row["coverage68"] is not None for row in rows):
        lines.append('"in 68%" is the share of runs whose 68% interval holds the truth.')
    if (done := result.count("runs")) < result.header["planned"]:
        lines.append(f"The study is unfinished: {done} of {result.header['planned']} runs are stored.")
    return "\n".join(lines).rstrip()
