"""The posterior samples of all runs as one CSV table."""

from __future__ import annotations

import csv
from pathlib import Path

import numpy as np

from cmabc_analysis.errors import ResultError
from cmabc_analysis.reader import Result

_HEADER = ("method", "covariance", "distance", "n_s", "replicate", "weight")


def _as_text(name: str) -> str:
    """Keep a spreadsheet from reading a user's name as a formula."""
    return f"'{name}" if name.startswith(("=", "+", "-", "@", "\t", "\r")) else name


def _refuse_other_file(path: Path) -> None:
    if path.is_dir():
        raise ResultError(f"{path} is a folder. Give --to a file name, such as {path / 'samples.csv'}.")
    if path.is_file():
        expected = ",".join(_HEADER).encode()
        with path.open("rb") as file:
            if file.read(len(expected)) not in (b"", expected):
                raise ResultError(
                    f"{path} exists and is no earlier export. Remove it, or choose another --to."
                )


def write_csv(result: Result, path: Path) -> list[Path]:
    """Write every run's final population in a fixed order, with the shortest digits that read back exactly."""
    _refuse_other_file(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow([*_HEADER, *map(_as_text, result.parameters)])
        for run in result.runs():
            if (samples := run.samples) is not None and (weights := run.weights) is not None:
                key = [run.method, _as_text(run.covariance), run.distance, run.n_s or "", run.replicate]
                writer.writerows(key + row for row in np.column_stack([weights, samples]).tolist())
    return [path]
