"""What a study is, its summary table, its warnings and its cost."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any

from cmabc_analysis.report.parts import Cell, Note, Number, Part, Table
from cmabc_analysis.report.view import View

_KEY = {"method": "method", "covariance": "covariance", "distance": "distance", "n_s": "n_s"}
_MOST_WARNINGS = 200


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def describe(view: View) -> Iterator[Part]:
    result = view.result
    done, planned = result.count("runs"), result.header["planned"]
    size = f", {_count(len(view.problem['x']), 'data point')}" if "x" in view.problem else ""
    yield Note(
        f"Model “{result.study['model']['kind']}”{size}; free parameters: {', '.join(result.free)}. "
        f"{_count(done, 'run')} with seed {result.study['seed']}."
    )
    if not done:
        yield Note("No run has finished yet, so there is nothing to show.", warning=True)
    elif done < planned:
        yield Note(f"The study is unfinished: {done:,} of {planned:,} runs are stored.", warning=True)


def _without_empty_columns(name: str, title: str, caption: str, rows: list[dict[str, Cell]]) -> Table:
    def filled(cell: Cell) -> bool:
        return (cell.value if isinstance(cell, Number) else cell) not in (None, "")

    header = [column for column in rows[0] if any(filled(row[column]) for row in rows)]
    return Table(name, title, caption, header, [[row[column] for column in header] for row in rows])


def _location_format(row: dict[str, Any]) -> str:
    """A format that resolves two digits of the interval's half-width."""
    if not row["width68"] or row["median"] is None:
        return ".5g"
    decimals = 1 - math.floor(math.log10(row["width68"]))
    size = math.floor(math.log10(max(abs(row["median"]), row["width68"])))
    return f".{min(max(decimals, 0), 15)}f" if -4 <= size < 6 else f".{min(size + decimals, 15)}e"


def _summary_row(row: dict[str, Any]) -> dict[str, Cell]:
    location = _location_format(row)
    bound = row["cramer_rao"]
    return {
        **{header: row[key] for key, header in _KEY.items()},
        "parameter": row["parameter"],
        "runs": row["replicates"] - row["not_computable"],
        "truth": Number(row["truth"], ".5g"),
        "median": Number(row["median"], location),
        "68% from": Number(row["lower68"], location),
        "68% to": Number(row["upper68"], location),
        "95% from": Number(row["lower95"], location),
        "95% to": Number(row["upper95"], location),
        "SE": Number(row["se"], "#.2g"),
        "scatter": Number(row["scatter"], "#.2g"),
        "in 68%": Number(row["coverage68"], ".0%"),
        "in 95%": Number(row["coverage95"], ".0%"),
        "width / bound": Number(
            row["width68"] / bound if bound and row["width68"] is not None else None, ".2f"
        ),
    }


def summary_table(view: View) -> Iterator[Part]:
    if not (rows := [row for row in view.summary if row["not_computable"] < row["replicates"]]):
        return
    explained = {
        "median": "The median and the limits of the central intervals are means over the runs.",
        "SE": "SE is the mean posterior standard deviation.",
        "scatter": "The scatter is that of the posterior means.",
        "in 68%": "“In 68%” is the share of runs whose 68% interval holds the truth.",
        "width / bound": "“Width / bound” is the median 68% half-width over the Cramér–Rao bound.",  # noqa: RUF001
    }
    table = _without_empty_columns("summary", "Summary", "", [_summary_row(row) for row in rows])
    sentences = [sentence for column, sentence in explained.items() if column in table.header]
    if any(not row["method"].startswith("abc") for row in rows):
        sentences.append("For Fisher and MCMC, the distance column names the precision matrix.")
    yield Table(table.name, table.title, " ".join(sentences), table.header, table.rows)


def warnings_table(view: View) -> Iterator[Part]:
    counts: Counter[tuple[str, str]] = Counter()
    sizes: dict[tuple[str, str], set[int]] = defaultdict(set)
    for row in view.rows(parameter=view.result.parameters[0]):
        for warning, count in zip(row["warnings"], row["warning_counts"], strict=True):
            counts[row["method"], warning] += count
            sizes[row["method"], warning].add(row["n_s"])
    if not counts:
        return
    rows: list[dict[str, Cell]] = [
        {
            "method": method,
            "n_s": ", ".join(map(str, sorted(filter(None, sizes[method, warning])))),
            "runs": count,
            "warning": warning,
        }
        for (method, warning), count in counts.most_common(_MOST_WARNINGS)
    ]
    caption = "What the job stored with its runs. Read these before quoting an interval."
    if len(counts) > len(rows):
        caption += f" The {len(rows)} commonest of {len(counts):,} are shown."
    yield _without_empty_columns("warnings", "Warnings", caption, rows)


def cost_table(view: View) -> Iterator[Part]:
    rows: list[dict[str, Cell]] = [
        {
            **{header: row[key] for key, header in _KEY.items()},
            "runs": row["replicates"],
            "iterations": Number(row["iterations"], ".1f"),
            "draws": Number(row["draws"], ",.0f"),
            "model calls": Number(row["model_calls"], ",.0f"),
            "ended by": "; ".join(
                reason if count == row["replicates"] else f"{reason} ({count})"
                for reason, count in row["stop_reasons"].items()
            ),
        }
        for row in view.rows(parameter=view.result.parameters[0])
    ]
    if rows:
        caption = "Iterations, draws and model calls are means a run."
        yield _without_empty_columns("cost", "Cost and stopping", caption, rows)
