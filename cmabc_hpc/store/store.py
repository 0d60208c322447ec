"""The tables of a result folder. Rows gather in memory, and are published as new files."""

from __future__ import annotations

import secrets
import time
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from cmabc_analysis.results.hdf5 import (
    DamagedFile,
    Index,
    index_table,
    read_arrays,
    read_batches,
    table_files,
)
from cmabc_hpc.core.arrays import Array, Record
from cmabc_hpc.store.hdf5 import as_row, write_arrays, write_rows
from cmabc_hpc.store.publish import TEMPORARY_SUFFIX

#: A table is published once it has this much in memory. Files of that size are never merged.
_FILE_BYTES = 48 * 2**20

#: Rows are encoded this many bytes at a time, since that takes a copy of them.
_PORTION_BYTES = 12 * 2**20

#: Past this many files in a table the smallest are merged, into one of at most `_MERGED_BYTES`.
_MOST_FILES = 32
_MERGED_BYTES = 128 * 2**20


def _size(row: Record) -> int:
    return sum(getattr(value, "nbytes", 100) for value in row.values())


def _portions(rows: Iterable[Record]) -> Iterator[list[Record]]:
    portion: list[Record] = []
    size = 0
    for row in rows:
        portion.append(row)
        size += _size(row)
        if size > _PORTION_BYTES:
            yield portion
            portion, size = [], 0
    yield portion


class Store:
    """Writes into a folder that this job has locked.

    Attributes
    ----------
    damaged
        Files that failed their checksums. They are renamed, and their rows count as not done.
    """

    def __init__(self, folder: Path, header: Record) -> None:
        self.folder = folder
        self.header = header
        self.damaged: list[Path] = []
        self._rows: dict[str, list[Record]] = {}
        self._images: dict[str, list[Array]] = {}
        self._bytes: dict[str, int] = {}
        self._unmergeable: set[Path] = set()
        for leftover in folder.glob(f"*/*{TEMPORARY_SUFFIX}"):
            leftover.unlink()
        write_arrays(folder / "study.h5", header, {})

    def _set_aside(self, path: Path) -> None:
        self.damaged.append(path)
        path.replace(path.with_suffix(".damaged"))

    def _index(self, table: str) -> Index:
        index, damaged = index_table(self.folder, table, verified=None)
        for path in damaged:
            self._set_aside(path)
        return index

    def done(self, table: str) -> set[tuple[Any, ...]]:
        """Return the keys of the table's published rows, having tested every checksum."""
        return set(self._index(table))

    def rows(self, table: str) -> dict[tuple[Any, ...], Record]:
        """Return all published rows of a small table, by key."""
        return {key: batch.row(row) for key, (batch, row) in self._index(table).items()}

    def add(self, table: str, record: Record) -> None:
        """Add a row, which the next `flush` publishes."""
        self._rows.setdefault(table, []).append(row := as_row(record))
        self._grow(table, _size(row))

    def add_encoded(self, table: str, image: Array) -> None:
        """Add the rows that `hdf5.encode_rows` was given."""
        self._images.setdefault(table, []).append(image)
        self._grow(table, image.nbytes)

    def _grow(self, table: str, size: int) -> None:
        self._bytes[table] = self._bytes.get(table, 0) + size
        if self._bytes[table] > _FILE_BYTES:
            self._publish(table)

    def flush(self) -> None:
        """Publish the rows that are in memory."""
        for table in list(self._bytes):
            self._publish(table)

    def replace(self, table: str, rows: list[Record]) -> None:
        """Make `rows` the whole of the table."""
        old = table_files(self.folder, table)
        if rows:
            write_rows(self._new_path(table), self.header, [rows])
        for path in old:
            path.unlink()

    def _new_path(self, table: str) -> Path:
        # Later files sort later, and two jobs that got past the lock still never share a name.
        return self.folder / table / f"{time.time_ns():x}-{secrets.token_hex(3)}.h5"

    def _publish(self, table: str) -> None:
        portions: list[list[Record] | Array] = [
            *self._images.get(table, []),
            *_portions(self._rows.get(table, [])),
        ]
        write_rows(self._new_path(table), self.header, portions, is_large=True)
        for pending in (self._rows, self._images, self._bytes):
            pending.pop(table, None)
        paths = [path for path in table_files(self.folder, table) if path not in self._unmergeable]
        if len(paths) > _MOST_FILES:
            self._merge_smallest(table, paths)

    def _merge_smallest(self, table: str, paths: list[Path]) -> None:
        smallest = sorted((path.stat().st_size, path) for path in paths)[: _MOST_FILES // 4]
        if sum(size for size, _ in smallest) > _MERGED_BYTES * 1.25:
            return
        try:
            batches = [batch for _, path in smallest for batch in read_batches(path)]
            rows = (batch.row(index) for batch in batches for index in range(batch.size))
            write_rows(self._new_path(table), self.header, _portions(rows), is_large=True)
        except DamagedFile as error:
            # This job counts its rows as done. Left in place, it is named by readers, and redone by the next.
            self._unmergeable.add(error.path)
            return
        for _, path in smallest:
            path.unlink()

    def save_arrays(self, name: str, arrays: Mapping[str, Any]) -> None:
        """Publish a set of arrays, in place of any earlier one of that name."""
        write_arrays(self.folder / "arrays" / f"{name}.h5", self.header, arrays)

    def arrays(self, name: str) -> Record:
        """Return what `save_arrays` stored, or {} if it is absent or damaged."""
        path = self.folder / "arrays" / f"{name}.h5"
        try:
            return read_arrays(path)
        except DamagedFile:
            self._set_aside(path)
        except FileNotFoundError:
            pass
        return {}

    def remove_arrays(self, name: str) -> None:
        """Remove what `save_arrays` stored under `name`, if anything."""
        (self.folder / "arrays" / f"{name}.h5").unlink(missing_ok=True)

    def has_arrays(self, name: str) -> bool:
        """Whether a whole set of arrays is stored under `name`."""
        return bool(self.arrays(name))
