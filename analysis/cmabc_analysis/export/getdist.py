"""The posterior samples as GetDist's text files: a chain root for each run, and one for its contours.

A chain has one set of weights, and those under which single intervals hold give too small a region for a pair.
"""

from __future__ import annotations

import csv
import re
from pathlib import Path

import numpy as np

from cmabc_analysis.errors import ResultError
from cmabc_analysis.output.escape import UniqueNames, for_csv, for_file_name
from cmabc_analysis.output.folder import replacing
from cmabc_analysis.output.symbols import getdist_names, latex_label
from cmabc_analysis.posterior.joint import JOINT, joint_weights
from cmabc_analysis.results.reader import Result
from cmabc_analysis.results.runs import Array, Run

_WHAT = "GetDist export"
_INDEX = "runs.csv"


def _parameter_files(result: Result) -> dict[str, str]:
    """The text of the files that every run shares, by suffix."""
    names, ranges = [], []
    for name, tag in getdist_names(result.parameters).items():
        label = latex_label(result.labels.get(name, name))
        if name in result.free:
            table = result.study["parameters"][name]
            names.append(f"{tag}\t{label}\n")
            ranges.append(f"{tag}\t{table['min']!r}\t{table['max']!r}\n")
        else:
            names.append(f"{tag}*\t{label}\n")
    return {".paramnames": "".join(names), ".ranges": "".join(ranges)}


def _write_chain(run: Run, weights: Array, root: Path, shared: dict[str, str]) -> None:
    # The second column is minus the log posterior, which ABC does not have.
    table = np.column_stack([weights / weights.max(), np.zeros(len(weights)), run["samples"]])
    # Told nothing, GetDist would take weighted particles for a Markov chain and seek their autocorrelation.
    sampler = "mcmc" if run.method.startswith("mcmc") else "uncorrelated"
    files = {
        ".txt": "".join(" ".join(map(repr, row)) + "\n" for row in table.tolist()),
        ".properties.ini": f"sampler = {sampler}\nburn_removed = T\n",
        **shared,
    }
    for suffix, text in files.items():
        Path(f"{root}{suffix}").write_text(text, encoding="utf-8")


def _write_run(run: Run, root: Path, shared: dict[str, str]) -> str:
    """Return the name of the root to draw contours from, or "" if the run has none that hold."""
    weights = run.weights
    assert weights is not None
    _write_chain(run, weights, root, shared)
    if run["samples"].shape[1] < 2 or (for_pairs := joint_weights(run.columns)) is None:
        return ""
    if np.array_equal(for_pairs, weights):
        return root.name
    _write_chain(run, for_pairs, root.with_name(root.name + JOINT), shared)
    return root.name + JOINT


def _root_name(run: Run) -> str:
    # GetDist joins x_1.txt and x_2.txt into one posterior, so the replicate's number has a letter before it.
    words = [for_file_name(word) for word in (run.method, run.covariance, run.distance) if word]
    return "_".join([*words, *([f"ns{run.n_s}"] if run.n_s else []), f"r{run.replicate}"])


def _write_root(run: Run, root: Path, shared: dict[str, str]) -> list[Path]:
    if root.parent.is_dir():
        numbered = re.compile(re.escape(root.name) + rf"({JOINT})?_\d+\.txt")
        if chain := next((path for path in root.parent.iterdir() if numbered.fullmatch(path.name)), None):
            raise ResultError(f"GetDist would read {chain} as part of {root}. Choose another --to.")
    names = [root.name + suffix for suffix in (".txt", *shared, ".properties.ini")]
    with replacing(root.parent / f".cmabc-getdist-{root.name}", _WHAT, names) as staging:
        _write_run(run, staging / root.name, shared)
        names += sorted(path.name for path in staging.iterdir() if path.name not in names)
    return [root.parent / name for name in names]


def _write_folder(runs: list[Run], folder: Path, shared: dict[str, str]) -> list[Path]:
    roots = UniqueNames()
    with replacing(folder / ".cmabc-getdist", _WHAT, [_INDEX]) as staging:
        with (staging / _INDEX).open("w", newline="", encoding="utf-8") as file:
            index = csv.writer(file, lineterminator="\n")
            index.writerow(
                ["root", "method", "covariance", "distance", "n_s", "replicate", "contours", "unusable"]
            )
            for run in runs:
                root = "" if run.unusable else roots.take(_root_name(run))
                contours = root and _write_run(run, staging / root, shared)
                key = [run.method, for_csv(run.covariance), run.distance, run.n_s or "", run.replicate]
                index.writerow([root, *key, contours, for_csv(run.unusable)])
        names = sorted(path.name for path in staging.iterdir() if path.name != _INDEX)
    return [folder / name for name in [_INDEX, *names]]


def write_getdist(result: Result, path: Path) -> list[Path]:
    """Write every run that has samples, and return the files.

    For a study of one run, `path` is the chain's root, unless it is an existing folder. Otherwise it is a
    folder, which gets a root for each run and runs.csv to list them, the unusable ones included. An earlier
    export there is replaced.
    """
    runs = [run for run in result.runs() if run.has_samples or run.unusable]
    if not runs:
        reason = (
            "its runs have no samples (Fisher gives none)" if result.count("runs") else "no run has finished"
        )
        raise ResultError(f"{result.place} has nothing for GetDist: {reason}.")
    if all(run.unusable for run in runs):
        raise ResultError(
            f"{result.place} has nothing for GetDist, because it is unusable: {runs[0].unusable}"
        )
    shared = _parameter_files(result)
    # An unfinished study gets the layout that it will have once it is finished.
    if len(runs) == 1 and result.count("runs") >= result.header["planned"] and not path.is_dir():
        return _write_root(runs[0], path.with_suffix("") if path.suffix == ".txt" else path, shared)
    return _write_folder(runs, path, shared)
