"""Reads the HDF5 files of a result folder. No other module does; docs/results.md has the layout."""

from __future__ import annotations

import json
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Protocol

import h5py
import numpy as np

from cmabc_analysis.errors import ResultError

FORMAT_VERSION = 1

#: A column whose cells have no more values than this is read whole: each read costs as much as 10,000 values.
_SHORT_CELL = 512

_RUN_KEY = ("method", "covariance", "distance", "n_s", "replicate")

#: The columns that identify a row of each table.
TABLE_KEYS = {
    "runs": _RUN_KEY,
    "unfinished": _RUN_KEY,
    "bands": _RUN_KEY,
    "check": _RUN_KEY,
    "datasets": ("covariance", "n_s", "replicate"),
    "maps": ("index",),
}


class DamagedFile(ResultError):
    """A file of a result folder that cannot be read. `path` names it."""

    def __init__(self, path: Path) -> None:
        super().__init__(f"{path} is damaged. Run the job's command again: it redoes only what was lost.")
        self.path = path


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except (FileNotFoundError, ResultError):
        raise
    except PermissionError:
        raise ResultError(f"cannot read {path}: permission denied.") from None
    except (OSError, KeyError, RuntimeError, ValueError, TypeError):
        # Which of these h5py raises depends on where the checksum fails.
        raise DamagedFile(path) from None


def _open(path: Path) -> h5py.File:
    # Published files never change, so they need no lock, which NFS may not offer anyway.
    file = h5py.File(path, "r", locking=False, rdcc_nbytes=0)
    if (version := file.attrs["format_version"]) > FORMAT_VERSION:
        raise ResultError(f"{path} has format version {version}, from a later release. Upgrade cmabc-hpc.")
    return file


def _plain(values: Any) -> Any:
    """Turn stored bytes into text, and a scalar into a Python value."""
    values = np.asarray(values)
    if values.dtype.kind == "S":
        values = np.char.decode(values, "utf-8")
    return values.item() if values.ndim == 0 else values


def read_header(path: Path) -> dict[str, Any]:
    """Return the description of the study, of which every file holds a copy."""
    with _reading(path), _open(path) as file:
        return dict(json.loads(file["header"][()].tobytes()))


def read_arrays(path: Path) -> dict[str, Any]:
    """Return the arrays and scalars of one file of ``arrays/``, by name."""
    found: dict[str, Any] = {}

    def collect(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset):
            found[name] = _plain(item[()].reshape(()) if item.attrs.get("scalar") else item[()])

    with _reading(path), _open(path) as file:
        file["arrays"].visititems(collect)
    return found


class Rows(Protocol):
    """Rows with the same columns, in a file or in memory."""

    columns: tuple[str, ...]

    def value(self, column: str, row: int) -> Any:
        """Return one cell. KeyError if there is no such column."""


class Batch:
    """Rows with the same columns. Scalar columns are read at once, and array columns on demand."""

    def __init__(self, path: Path, group: h5py.Group) -> None:
        self.path = path
        self._group = group
        items = {name: group[name] for name in group}
        self.scalars: dict[str, list[Any]] = {
            name: _plain(item[()]).tolist() for name, item in items.items() if isinstance(item, h5py.Dataset)
        }
        self.columns = tuple(items)
        self.size = len(next(iter(self.scalars.values())))
        self._ragged: dict[str, tuple[Any, Any, Any]] = {}

    def value(self, column: str, row: int) -> Any:
        """Return one cell, which is a scalar or an array. An unknown column raises KeyError."""
        if column in self.scalars:
            return self.scalars[column][row]
        if column not in self.columns:
            raise KeyError(column)
        with _reading(self.path):
            if column not in self._ragged:
                group = self._group[column]
                values = group["values"]
                values = values[()] if values.size <= _SHORT_CELL * self.size else values
                self._ragged[column] = (values, group["offsets"][()], group["shapes"][()])
            values, offsets, shapes = self._ragged[column]
            return values[offsets[row] : offsets[row + 1]].reshape(shapes[row]).copy()

    def row(self, row: int, columns: Iterable[str] | None = None) -> dict[str, Any]:
        """Return all cells of a row, or those of `columns` that the file has."""
        wanted = self.columns if columns is None else [name for name in columns if name in self.columns]
        return {name: self.value(name, row) for name in wanted}

    def verify(self, columns: Iterable[str]) -> None:
        """Read array columns through, so that HDF5 tests their checksums."""
        for name in columns:
            if name in self.columns and name not in self.scalars:
                for part in self._group[name].values():
                    part[()]


def read_batches(path: Path, verified: Iterable[str] | None = ()) -> list[Batch]:
    """Open a table's file, testing the `verified` array columns (None for all).

    The file stays open while its batches live, so they outlast its removal by a running job.
    """
    with _reading(path):
        groups = _open(path)["rows"]
        batches = [Batch(path, groups[name]) for name in groups]
        for batch in batches:
            batch.verify(batch.columns if verified is None else verified)
    return batches


def table_files(folder: Path, table: str) -> list[Path]:
    """Return a table's files, the oldest first."""
    return sorted((folder / table).glob("*.h5"))


#: Where each row of a table is, by its key.
Index = dict[tuple[Any, ...], tuple[Batch, int]]


def index_table(folder: Path, table: str, verified: Iterable[str] | None = ()) -> tuple[Index, list[Path]]:
    """Return the rows of a table in the order of their keys, and its damaged files."""
    index: Index = {}
    damaged = []
    seen: set[Path] = set()
    # A running job merges small files and then removes them, so list again until nothing is new.
    for _ in range(100):
        if not (paths := [path for path in table_files(folder, table) if path not in seen]):
            break
        seen.update(paths)
        for path in paths:
            try:
                for batch in read_batches(path, verified):
                    keys = zip(*(batch.scalars[name] for name in TABLE_KEYS[table]), strict=True)
                    index.update((key, (batch, row)) for row, key in enumerate(keys))
            except FileNotFoundError:
                continue
            except DamagedFile:
                if path.exists():
                    damaged.append(path)
    return dict(sorted(index.items())), damaged
