"""A result folder, finished or not."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from cmabc_analysis import files
from cmabc_analysis.errors import ResultError
from cmabc_analysis.runs import Dataset, Run

#: Array columns that a summary needs. A file with damage in them is left out as a whole.
_VERIFIED = {
    "runs": ("samples", "sample_weights", "parameter_covariance", "centre", "thresholds"),
    "maps": None,
}


def find_header(folder: Path) -> tuple[dict[str, Any] | None, list[Path]]:
    """Return the folder's header, from study.h5 or else any other file, and the damaged files met."""
    damaged: list[Path] = []
    copies = [path for table in ("arrays", *files.TABLE_KEYS) for path in files.table_files(folder, table)]
    for path in [folder / "study.h5", *copies[::-1]]:
        try:
            return files.read_header(path), damaged
        except FileNotFoundError:
            continue
        except files.DamagedFile:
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
                raise files.DamagedFile(self.damaged[0])
            inside = ", ".join(str(path.parent) for path in sorted(folder.glob("*/study.h5"))[:5])
            advice = f"Did you mean: {inside}?" if inside else "Give the job's --out folder."
            raise ResultError(f"{folder} holds no result: it has no study.h5. {advice}")
        self.folder = folder
        self.header = header
        self.kind: str = header["kind"]
        self.study: dict[str, Any] = header["study"]
        self.name: str = self.study["name"]
        self.free: tuple[str, ...] = tuple(header["free"])
        self.parameters: tuple[str, ...] = (*self.free, *self.study["derived"])
        self.truth: dict[str, float] = header["truth"]
        tables = self.study["parameters"].items()
        self.labels: dict[str, str] = {name: table["label"] for name, table in tables if table["label"]}
        self._indexes: dict[str, files.Index] = {}

    def _index(self, table: str) -> files.Index:
        if table not in self._indexes:
            self._indexes[table], damaged = files.index_table(self.folder, table, _VERIFIED.get(table, ()))
            self.damaged += [path for path in damaged if path not in self.damaged]
        return self._indexes[table]

    def arrays(self, name: str) -> dict[str, Any]:
        """Return the named values of ``arrays/<name>.h5``. KeyError if it is absent or damaged."""
        path = self.folder / "arrays" / f"{name}.h5"
        try:
            return files.read_arrays(path)
        except files.DamagedFile:
            if path not in self.damaged:
                self.damaged.append(path)
        except FileNotFoundError:
            pass
        raise KeyError(name)

    def has_arrays(self, name: str) -> bool:
        try:
            self.arrays(name)
        except KeyError:
            return False
        return True

    def count(self, table: str) -> int:
        return len(self._index(table))

    def rows(self, table: str, columns: Iterable[str] | None = None) -> Iterator[dict[str, Any]]:
        """Yield a table's rows in the order of their keys, with those of `columns` that each has."""
        wanted = None if columns is None else tuple(columns)
        for batch, row in self._index(table).values():
            yield batch.row(row, wanted)

    def runs(self, **equal_to: str | int) -> list[Run]:
        """Return the finished runs in a fixed order, as in ``runs(method="abc", n_s=10)``."""
        names = files.TABLE_KEYS["runs"]
        if unknown := set(equal_to) - set(names):
            raise ResultError(f"runs cannot be chosen by {unknown.pop()}. Use: {', '.join(names)}.")
        tests = [(names.index(name), value) for name, value in equal_to.items()]
        places = self._index("runs").items()
        return [Run(*place) for key, place in places if all(key[at] == value for at, value in tests)]

    def dataset(self, covariance: str, n_s: int, replicate: int) -> Dataset:
        """Return what the runs of one replicate were given. KeyError if it is not stored."""
        batch, row = self._index("datasets")[covariance, n_s, replicate]
        stored = batch.row(row)
        factor = stored.get("factor")
        if "factor_triangle" in stored:
            size = len(stored["observation"])
            factor = np.zeros((size, size))
            factor[np.triu_indices(size)] = stored["factor_triangle"]
        return Dataset(stored["observation"], factor)


def open_result(folder: str | os.PathLike[str]) -> Result:
    """Open a result folder, even while its job runs."""
    return Result(Path(folder))
