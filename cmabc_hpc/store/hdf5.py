"""Encodes headers, arrays and rows as HDF5. docs/results.md has the layout.

HDF5 does not recover from a failed write, so it never meets one: a file is built in memory, or if it may be
large, through a `SpillingFile`.

Every value is under a checksum: that rules out variable-length text and unchunked datasets.
"""

from __future__ import annotations

import io
import json
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from cmabc_analysis.results.hdf5 import FORMAT_VERSION
from cmabc_hpc.core.arrays import Array, Record
from cmabc_hpc.store.publish import publishing
from cmabc_hpc.store.spill import ImageFile, SpillingFile

_CHUNK_VALUES = 8192


def _put(group: h5py.Group, name: str, values: Any) -> h5py.Dataset:
    array = np.atleast_1d(values)
    if array.dtype.kind == "U":
        array = np.char.encode(array, "utf-8", "replace")
    if not array.size:
        return group.create_dataset(name, data=array)
    rows = max(1, min(len(array), _CHUNK_VALUES * len(array) // array.size))
    return group.create_dataset(name, data=array, chunks=(rows, *array.shape[1:]), fletcher32=True)


def _create(target: Any) -> h5py.File:
    return h5py.File(target, "w", libver=("v110", "v110"), rdcc_nbytes=0)


@contextmanager
def _new_file(path: Path, header: Record, is_large: bool = False) -> Iterator[h5py.File]:
    with publishing(path) as target:
        image = SpillingFile(target.fileno()) if is_large else io.BytesIO()
        with _create(image) as file:
            file.attrs["format_version"] = FORMAT_VERSION
            _put(file, "header", np.frombuffer(json.dumps(header).encode(), np.uint8))
            yield file
        if isinstance(image, io.BytesIO):
            target.write(image.getbuffer())
        elif image.error:
            raise image.error


def write_arrays(path: Path, header: Record, arrays: Mapping[str, Any]) -> None:
    """Publish a file of named arrays, numbers and text."""
    with _new_file(path, header) as file:
        group = file.create_group("arrays")
        for name, values in arrays.items():
            dataset = _put(group, name, values)
            if np.ndim(values) == 0:
                dataset.attrs["scalar"] = 1


def _write_batch(group: h5py.Group, rows: list[Record]) -> None:
    for name in rows[0]:
        values = [row[name] for row in rows]
        if np.ndim(values[0]) == 0:
            _put(group, name, values)
        else:
            arrays = [np.asarray(value) for value in values]
            column = group.create_group(name)
            _put(column, "values", np.concatenate([array.ravel() for array in arrays]))
            _put(column, "offsets", np.cumsum([0, *(array.size for array in arrays)]))
            _put(column, "shapes", [array.shape for array in arrays])


def _add_rows(batches: h5py.Group, rows: list[Record]) -> None:
    """The rows that have the same columns make one batch."""
    alike: dict[frozenset[tuple[str, int]], list[Record]] = {}
    for row in rows:
        columns = frozenset((name, getattr(value, "ndim", 0)) for name, value in row.items())
        alike.setdefault(columns, []).append(row)
    for batch in alike.values():
        _write_batch(batches.create_group(str(len(batches))), batch)


def as_row(record: Record) -> Record:
    """Return a record with its lists and tuples as arrays."""
    return {name: np.asarray(v) if isinstance(v, list | tuple) else v for name, v in record.items()}


def encode_rows(records: list[Record]) -> Array:
    """Return the bytes of a file of batches, which `write_rows` copies with their checksums."""
    image = io.BytesIO()
    with _create(image) as file:
        _add_rows(file, [as_row(record) for record in records])
    return np.frombuffer(image.getbuffer(), np.uint8)


def write_rows(
    path: Path, header: Record, portions: Iterable[list[Record] | Array], *, is_large: bool = False
) -> None:
    """Write one file of a table. Each portion is a list of rows, or comes from `encode_rows`."""
    with _new_file(path, header, is_large) as file:
        batches = file.create_group("rows")
        for portion in portions:
            if isinstance(portion, list):
                _add_rows(batches, portion)
                continue
            with h5py.File(ImageFile(portion)) as encoded:
                for name in encoded:
                    batches.copy(encoded[name], str(len(batches)))
