"""A result folder, finished or not."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from cmabc_analysis.errors import ResultError
from cmabc_analysis.results import hdf5
from cmabc_analysis.results.runs import Columns, Dataset, Run

#: Array columns that a summary needs. A file with damage in them is left out as a whole.
_VERIFIED = {
    "runs": (
        *("samples", "sample_weights", "parameter_covariance", "centre", "thresholds", "noise_shares"),
        *(
            "best_parameters",
            "guide_ratio",
            "guide_ratio_error",
            "block_p_values",
            "block_chi2",
            "block_chi2_freedom",
        ),
    ),
    "maps": None,
}


def find_header(folder: Path) -> tuple[dict[str, Any] | None, list[Path]]:
    """Return the folder's header, from study.h5 or else any other file, and the damaged files met."""
    damaged: list[Path] = []
    copies = [path for table in ("arrays", *hdf5.TABLE_KEYS) for path in hdf5.table_files(folder, table)]
    for path in [folder / "study.h5", *copies[::-1]]:
        try:
            return hdf5.read_header(path), damaged
        except FileNotFoundError:
            continue
        except hdf5.DamagedFile:
            damaged.append(path)
    return None, damaged


class Result:
    """What a job has stored. Each table is seen as it was when first read; open the folder again for more.

    Attributes
    ----------
    kind
        "inference" or "maps".
    study
        The study file's tables, with defaults filled in.
    parameters
        The columns of a posterior sample: the `free` parameters, then the derived ones.
    labels, truth
        By parameter, where the study gives them.
    draws_truths
        Whether each replicate has its own truth. `truth` is then empty, and `truth_of` gives them.
    is_observed
        Whether the study has one given observation, rather than a mock for each replicate.
    damaged
        Files found damaged so far. Their rows are left out.
    """

    def __init__(self, folder: Path) -> None:
        if not folder.is_dir():
            raise ResultError(
                f"there is no folder {folder}. Give the folder that the job printed at its end."
            )
        header, self.damaged = find_header(folder)
        if header is None:
            if self.damaged:
                raise hdf5.DamagedFile(self.damaged[0])
            inside = ", ".join(str(path.parent) for path in sorted(folder.glob("*/study.h5"))[:5])
            advice = f"Did you mean: {inside}?" if inside else "Give the job's --out folder."
            raise ResultError(f"{folder} holds no result: it has no study.h5. {advice}")
        self.folder = folder
        self._take_header(header)
        self._indexes: dict[str, hdf5.Index] = {}

    def _take_header(self, header: dict[str, Any]) -> None:
        self.header = header
        self.kind: str = header["kind"]
        self.study: dict[str, Any] = header["study"]
        self.name: str = self.study["name"]
        self.free: tuple[str, ...] = tuple(header["free"])
        self.parameters: tuple[str, ...] = (*self.free, *self.study["derived"])
        self.draws_truths: bool = self.study["study"].get("truths") == "prior"
        self.truth: dict[str, float] = {} if self.draws_truths else header["truth"]
        has_file = self.study["data"]["observed"] is not None
        self.is_observed: bool = header.get("observed", has_file and not self.draws_truths)
        tables = self.study["parameters"].items()
        self.labels: dict[str, str] = {name: table["label"] for name, table in tables if table["label"]}

    @property
    def place(self) -> str:
        """What a message calls it."""
        return str(self.folder)

    def _index(self, table: str) -> Mapping[tuple[Any, ...], tuple[hdf5.Rows, int]]:
        if table not in self._indexes:
            self._indexes[table], damaged = hdf5.index_table(self.folder, table, _VERIFIED.get(table, ()))
            self.damaged += [path for path in damaged if path not in self.damaged]
        return self._indexes[table]

    def arrays(self, name: str) -> dict[str, Any]:
        """Return the named values of ``arrays/<name>.h5``. KeyError if it is absent or damaged."""
        path = self.folder / "arrays" / f"{name}.h5"
        try:
            return hdf5.read_arrays(path)
        except hdf5.DamagedFile:
            if path not in self.damaged:
                self.damaged.append(path)
        except FileNotFoundError:
            pass
        raise KeyError(name)

    def has_arrays(self, name: str) -> bool:
        """Whether `arrays` would find `name`."""
        try:
            self.arrays(name)
        except KeyError:
            return False
        return True

    def count(self, table: str) -> int:
        """Return the number of rows of a table, such as "runs" or "maps"."""
        return len(self._index(table))

    def rows(self, table: str, columns: Iterable[str] | None = None) -> Iterator[dict[str, Any]]:
        """Yield a table's rows in the order of their keys, with those of `columns` that each has."""
        wanted = None if columns is None else tuple(columns)
        for place in self._index(table).values():
            row = Columns(*place)
            yield {name: row[name] for name in (row if wanted is None else wanted) if name in row}

    def runs(self, **equal_to: str | int) -> list[Run]:
        """Return the finished runs in a fixed order, as in ``runs(method="abc", n_s=10)``."""
        names = hdf5.TABLE_KEYS["runs"]
        if unknown := set(equal_to) - set(names):
            raise ResultError(f"runs cannot be chosen by {unknown.pop()}. Use: {', '.join(names)}.")
        tests = [(names.index(name), value) for name, value in equal_to.items()]
        places = self._index("runs").items()
        return [Run(Columns(*place)) for key, place in places if all(key[at] == value for at, value in tests)]

    @cached_property
    def _truths(self) -> dict[tuple[str, int], list[float]]:
        """A replicate has the same truth at every n_s."""
        places = {(key[0], key[2]): Columns(*place) for key, place in self._index("datasets").items()}
        return {key: row["truth"].tolist() for key, row in places.items() if "truth" in row}

    def truth_of(self, run: Run) -> dict[str, float]:
        """Return the true values behind a run's observation, by parameter. Empty if they are unknown."""
        if not self.draws_truths:
            return self.truth
        return dict(zip(self.parameters, self._truths.get((run.covariance, run.replicate), ()), strict=False))

    def dataset(self, covariance: str, n_s: int, replicate: int) -> Dataset:
        """Return what the runs of one replicate were given. KeyError if it is not stored."""
        stored = Columns(*self._index("datasets")[covariance, n_s, replicate])
        factor = stored.get("factor")
        if "factor_triangle" in stored:
            size = len(stored["observation"])
            factor = np.zeros((size, size))
            factor[np.triu_indices(size)] = stored["factor_triangle"]
        return Dataset(stored["observation"], factor)


def open_result(folder: str | os.PathLike[str]) -> Result:
    """Open a result folder, even while its job runs."""
    return Result(Path(folder))
