"""What a study is, its summary table, its warnings and its cost."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any

from cmabc_analysis.glossary import chance_sentence, describe_method, shows_coverage
from cmabc_analysis.output.quoting import counted
from cmabc_analysis.report.parts import Cell, Note, Number, Part, Table
from cmabc_analysis.report.view import View

_MOST_WARNINGS, _MOST_REASONS = 200, 5


def describe(view: View) -> Iterator[Part]:
    """Yield notes on the study's model, its size, and how much of it is finished."""
    result = view.result
    done, planned = result.count("runs"), result.header["planned"]
    size = f", {counted(len(view.problem['x']), 'data point')}" if "x" in view.problem else ""
    yield Note(
        f"Model “{result.study['model']['kind']}”{size}; free parameters: {', '.join(result.free)}. "
        f"{counted(done, 'run')} with seed {result.study['seed']}."
    )
    if not done:
        yield Note("No run has finished yet, so there is nothing to show.", warning=True)
    elif done < planned:
        yield Note(f"The study is unfinished: {done:,} of {planned:,} runs are stored.", warning=True)
    if rows := view.rows(parameter=result.parameters[0]):
        keys = dict.fromkeys((row["method"], row["covariance"], row["distance"]) for row in rows)
        yield from (Note(" ".join(describe_method(*key))) for key in keys)
    reasons = sum((Counter(row["unusable_reasons"]) for row in rows), Counter[str]())
    for reason, count in reasons.most_common(_MOST_REASONS):
        share = "The run is" if done == 1 else f"{count:,} of the runs {'is' if count == 1 else 'are'}"
        yield Note(f"{share} unusable, and in no interval or figure: {reason}", warning=True)
    constants = {row["parameter"]: row["median"] for row in view.summary if row["constant"]}
    if constants:
        values = ", ".join(f"{name} = {value:.6g}" for name, value in constants.items())
        yield Note(f"Constant, and so in no figure: {values}.")


def key_cells(row: dict[str, Any]) -> dict[str, Cell]:
    """Return the cells that say which runs a row of the summary is of."""
    return {key: row[key] for key in ("method", "covariance", "distance", "n_s")}


def without_empty_columns(name: str, title: str, caption: str, rows: list[dict[str, Cell]]) -> Table:
    """Return a table of `rows`, which map its header to cells, less the columns that hold nothing."""

    def filled(cell: Cell) -> bool:
        return (cell.value if isinstance(cell, Number) else cell) not in (None, "")

    header = [column for column in rows[0] if any(filled(row[column]) for row in rows)]
    return Table(name, title, caption, header, [[row[column] for column in header] for row in rows])


def _location_format(row: dict[str, Any]) -> str:
    """A format that resolves two digits of the interval's half-width."""
    if not row["width68"] or row["median"] is None or row["constant"]:
        return ".5g"
    decimals = 1 - math.floor(math.log10(row["width68"]))
    size = math.floor(math.log10(max(abs(row["median"]), row["width68"])))
    return f"z.{min(max(decimals, 0), 15)}f" if -4 <= size < 6 else f".{min(size + decimals, 15)}e"


def _location(row: dict[str, Any]) -> dict[str, Cell]:
    columns = {
        "median": "median",
        "68% from": "lower68",
        "68% to": "upper68",
        "95% from": "lower95",
        "95% to": "upper95",
    }
    cells: dict[str, Cell] = {name: Number(row[key], _location_format(row)) for name, key in columns.items()}
    return cells | {"median": "unusable"} if row["unusable"] and row["median"] is None else cells


def _summary_row(view: View, row: dict[str, Any]) -> dict[str, Cell]:
    result, bound = view.result, row["cramer_rao"]
    coverage = {
        f"in {level}%": Number(row[f"coverage{level}"], ".0%", row[f"coverage{level}_error"])
        if shows_coverage(result, row)
        else None
        for level in (68, 95)
    }
    return {
        **key_cells(row),
        "parameter": row["parameter"],
        "runs": row["replicates"] - row["not_computable"],
        "unusable": row["unusable"] or None,
        "fiducial" if result.is_observed else "truth": Number(row["truth"], ".5g"),
        **({} if result.draws_truths else _location(row)),
        "best fit": Number(row["best_fit"] if row["replicates"] == 1 else None, _location_format(row)),
        "SE": Number(None if row["constant"] else row["se"], "#.2g"),
        "scatter": Number(None if row["constant"] else row["scatter"], "#.2g"),
        **coverage,
        "width / bound": Number(
            row["width68"] / bound if bound and row["width68"] is not None else None, ".2f"
        ),
    }


def summary_table(view: View) -> Iterator[Part]:
    """Yield the table of medians, widths and coverages, if any run could be computed."""
    if not (
        rows := [row for row in view.summary if row["unusable"] or row["not_computable"] < row["replicates"]]
    ):
        return
    covered = [row for row in rows if shows_coverage(view.result, row)]
    means = " Both are means over the runs." if view.most_replicates > 1 else ""
    about = " about the truths" if view.result.draws_truths else ""
    explained = {
        "n_s": "n_s is the number of simulations that a run was given.",
        "median": f"The median comes with the limits of the central intervals.{means}",
        "best fit": "The best fit is one point in all parameters, and can lie far from a weak one's median.",
        "SE": "SE is the mean posterior standard deviation.",
        "scatter": f"The scatter is that of the posterior means{about}.",
        "in 68%": "“In 68%” is the share of runs whose 68% interval holds the truth, with its binomial error. "
        + (chance_sentence(covered) if covered else ""),
        "width / bound": "“Width / bound” is the median 68% half-width over the Cramér–Rao bound.",  # noqa: RUF001
    }
    table = without_empty_columns("summary", "Summary", "", [_summary_row(view, row) for row in rows])
    sentences = [sentence for column, sentence in explained.items() if column in table.header]
    if any(row["method"] == "abc-calibrated" for row in rows):
        sentences.append(
            "The “compressed” distance compares the data after reducing them to one number a parameter."
        )
    if any(not row["method"].startswith("abc") for row in rows):
        sentences.append("For Fisher and the likelihoods, the distance column names the precision matrix.")
    yield Table(table.name, table.title, " ".join(sentences), table.header, table.rows)


def noise_table(view: View) -> Iterator[Part]:
    """Yield the share of each parameter's variance from each part of the noise, if there are several."""
    shared = [row for row in view.summary if set(row["noise_shares"]) - {"simulations", "prior"}]
    parts = dict.fromkeys(part for row in shared for part in row["noise_shares"])
    rows: list[dict[str, Cell]] = [
        {
            "n_s": row["n_s"],
            "parameter": row["parameter"],
            **{part: f"{row['noise_shares'].get(part, 0):.0%}" for part in parts},
        }
        for row in shared
    ]
    if rows:
        caption = (
            "The share of each parameter's variance in abc-calibrated that comes from each part of the noise, near "
            "the best fit. More or better nodes would shrink the grid's part."
        )
        yield without_empty_columns("noise", "Where the error bars come from", caption, rows)


def warnings_table(view: View) -> Iterator[Part]:
    """Yield the table of the runs' warnings and their counts, if there are any."""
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
    yield without_empty_columns("warnings", "Warnings", caption, rows)


def cost_table(view: View) -> Iterator[Part]:
    """Yield the table of iterations, draws and model calls, with the reasons for which runs ended."""
    rows: list[dict[str, Cell]] = [
        {
            **key_cells(row),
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
        yield without_empty_columns("cost", "Cost and stopping", caption, rows)
