"""What the `check` command has found, if it has been run."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from cmabc_analysis.report.parts import Cell, Note, Number, Part, Table
from cmabc_analysis.report.view import View


def _coverage(found: dict[str, Any]) -> Table:
    rows: list[list[Cell]] = [
        [
            str(name),
            *(
                Number(100 * rate, ".0f", 100 * error)
                for rate, error in zip(found["rates"][:, at], found["rate_errors"], strict=True)
            ),
            Number(found["bias"][at], ".2f", found["bias_errors"][at]),
            "fails" if found["fails"][at] else "misses on one side" if found["one_sided"][at] else "passes",
        ]
        for at, name in enumerate(found["parameters"])
    ]
    caption = (
        f"The percentage of {found['mocks']:,} mocks whose central interval holds the truth. Its error is that of "
        f"{found['trials']:,.0f} independent trials at the claimed rate. The bias is the typical distance of the "
        "median above the truth, in 68% half-widths. It includes the effect of the priors, and of projecting the "
        "other parameters out."
    )
    header = ["parameter", "in 68%", "in 95%", "bias", "verdict"]
    return Table("check-coverage", "Check: coverage on mocks", caption, header, rows)


def _agreement(found: dict[str, Any]) -> Table:
    columns = (found[name] for name in ("probes", "probe_differs_in", "probe_differences", "probe_p_values"))
    rows: list[list[Cell]] = [
        [str(probe), str(name), Number(size, "+.1f"), Number(chance, ".2g")]
        for probe, name, size, chance in zip(*columns, strict=True)
    ]
    caption = (
        "Each part of the data is given its own value of one parameter at a time, or its own amplitude. The table "
        "has the most significant of those differences from the rest, in its error bars. The p-values allow for "
        "all the differences tried, so the least of them is under 0.05 in one sound study of twenty."
    )
    header = ["part", "differs most in", "difference", "p-value"]
    return Table("check-agreement", "Check: agreement within the data", caption, header, rows)


def _shifts(found: dict[str, Any]) -> Table:
    pairs = zip(found["shift_parameters"], found["shifts"], strict=True)
    rows: list[list[Cell]] = [
        [str(name), Number(shift, ".2f", found["shift_error"])] for name, shift in pairs
    ]
    caption = (
        "How far the contaminant moves each median, in 68% half-widths. The error is that of the sampling."
    )
    return Table("check-shift", "Check: shift by a contaminant", caption, ["parameter", "shift"], rows)


def check_parts(view: View) -> Iterator[Part]:
    """Yield each test's table, and then the sentences on it."""
    found = view.arrays("check")
    for column, table, texts in (
        ("rates", _coverage, ("noise_text", "coverage_text")),
        ("probes", _agreement, ("agreement_text",)),
        ("shifts", _shifts, ("shift_text",)),
    ):
        if column in found:
            yield table(found)
        for name in filter(found.__contains__, texts):
            yield Note(found[name], warning=name == "coverage_text" and bool(found["failed"]))
