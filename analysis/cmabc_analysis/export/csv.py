"""The posterior samples of all runs as one CSV table."""

from __future__ import annotations

import csv
from pathlib import Path

import numpy as np

from cmabc_analysis.errors import ResultError
from cmabc_analysis.results.reader import Result

_HEADER = ("method", "covariance", "distance", "n_s", "replicate", "weight")
_UNUSABLE = "unusable"


def _as_text(name: str) -> str:
    """Keep a spreadsheet from reading a user's name as a formula."""
    return f"'{name}" if name.startswith(("=", "+", "-", "@", "\t", "\r")) else name


def parameter_columns(result: Result) -> list[str]:
    """The parameters' headings. One that another column has, such as n_s, gets "_parameter" after it."""
    taken = {*_HEADER, *([_UNUSABLE] if any(run.unusable for run in result.runs()) else [])}
    wanted = [_as_text(name) for name in result.parameters]
    headings = []
    for heading in wanted:
        if heading in taken:
            while heading in taken or heading in wanted:
                heading += "_parameter"
        taken.add(heading)
        headings.append(heading)
    return headings


def refuse_other_file(path: Path, beginning: str, example: str) -> None:
    """An earlier export is known by its `beginning`."""
    if path.is_dir():
        raise ResultError(f"{path} is a folder. Give --to a file name, such as {path / example}.")
    if path.is_file():
        expected = beginning.encode()
        with path.open("rb") as file:
            if file.read(len(expected)) not in (b"", expected):
                raise ResultError(
                    f"{path} exists and is no earlier export. Remove it, or choose another --to."
                )


def write_csv(result: Result, path: Path) -> list[Path]:
    """Write every run's final population in a fixed order, with the shortest digits that read back exactly.

    An unusable run has one row of NaN, with the reason in a last column that is otherwise absent.
    """
    refuse_other_file(path, ",".join(_HEADER), "samples.csv")
    path.parent.mkdir(parents=True, exist_ok=True)
    runs = result.runs()
    last_header, last_cell = ([_UNUSABLE], [""]) if any(run.unusable for run in runs) else ([], [])
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow([*_HEADER, *parameter_columns(result), *last_header])
        for run in runs:
            key = [run.method, _as_text(run.covariance), run.distance, run.n_s or "", run.replicate]
            if run.unusable:
                writer.writerow([*key, *[np.nan] * (1 + len(result.parameters)), _as_text(run.unusable)])
            elif (samples := run.samples) is not None and (weights := run.weights) is not None:
                writer.writerows(
                    key + row + last_cell for row in np.column_stack([weights, samples]).tolist()
                )
    return [path]
