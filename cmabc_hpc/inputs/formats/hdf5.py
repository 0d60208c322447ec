"""Opens HDF5 files, which give a fill value, and no error, for the parts of a dataset that do not exist."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.inputs.formats.arrays import (
    Entries,
    check_size,
    entry_of,
    from_astropy,
)
from cmabc_hpc.inputs.formats.detect import open_bytes

#: Where astropy describes the columns of a table in HDF5.
_ASTROPY_META = ".__table_column_meta__"


def _unwritten_chunks(dataset: Any) -> Array:
    grid = [math.ceil(side / step) for side, step in zip(dataset.shape, dataset.chunks, strict=True)]
    missing = np.full(grid, dataset.id.get_num_chunks() < math.prod(grid))
    if missing.any():
        dataset.id.chunk_iter(
            lambda chunk: missing.__setitem__(
                tuple(np.floor_divide(chunk.chunk_offset, dataset.chunks)), False
            )
        )
    return missing[
        np.ix_(*(np.arange(side) // step for side, step in zip(dataset.shape, dataset.chunks, strict=True)))
    ]


def _absent_parts(dataset: Any, is_fill: Array) -> Array:
    """The cells that no part covers, and those of any part that gives nothing but the fill value."""
    missing = is_fill.copy()
    for part in dataset.virtual_sources():
        where: tuple[Any, ...] = (...,)
        if part.vspace.get_select_type() == 2 and part.vspace.is_regular_hyperslab():
            runs = zip(*part.vspace.get_regular_hyperslab(), dataset.shape, strict=True)
            where = np.ix_(*(_covered(*run) for run in runs))
        if not is_fill[where].all():
            missing[where] = False
    return missing


def _covered(start: int, stride: int, count: int, block: int, side: int) -> Array:
    """The indices of a hyperslab along one axis. Its count or block may be unlimited."""
    places = (start + stride * np.arange(min(count, side))[:, None] + np.arange(min(block, side))).ravel()
    return places[places < side]


def _check_written(dataset: Any, values: Array, source: str) -> None:
    """Refuse a dataset of which a chunk was never written, or a virtual one that lacks a part."""
    if not values.size or dataset.external:
        return
    if not dataset.is_virtual and not dataset.id.get_storage_size():
        raise InputError(f"{source}: the dataset '{dataset.name}' was created but never written.")
    if values.dtype.kind not in "fiuV" or values.dtype.hasobject:
        return
    if not (is_fill := values == dataset.fillvalue).any():
        return
    if dataset.is_virtual:
        missing, cause = _absent_parts(dataset, is_fill), "its part of the virtual dataset is missing"
    elif not values.dtype.names and dataset.fillvalue != 0:
        missing, cause = is_fill, "it was never written"
    elif dataset.chunks:
        missing, cause = _unwritten_chunks(dataset), "it was never written"
    else:
        return
    # A covariance may be stored without its blocks of zeros.
    is_matrix = values.ndim == 2 and not values.dtype.names and np.array_equal(values, values.T)
    if not missing.any() or (is_matrix and dataset.fillvalue == 0 and not missing.diagonal().any()):
        return
    index = np.unravel_index(missing.argmax(), missing.shape)
    place = f"row {index[0] + 1}"
    if values.ndim == 2 and not missing[index[0]].all():
        place = f"column {index[1] + 1}" if missing[:, index[1]].all() else f"{place}, column {index[1] + 1}"
    raise InputError(
        f"{source}, {place} of '{dataset.name}' holds only HDF5's fill value, since {cause}. Restore it, or "
        "save the dataset without it."
    )


@contextmanager
def hdf5_entries(path: Path, source: str) -> Iterator[Entries]:
    import h5py

    def read(dataset: Any) -> Array:
        check_size(dataset.shape, dataset.dtype, source)
        values = np.asarray(dataset[()])
        _check_written(dataset, values, source)
        if dataset.name + _ASTROPY_META not in dataset.file:
            return values
        from astropy.io.misc.hdf5 import read_table_hdf5

        return from_astropy(read_table_hdf5(dataset.file, dataset.name))

    def note(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and item.shape and not name.endswith(_ASTROPY_META):
            entries[name] = entry_of(partial(read, item), item.shape, item.dtype)

    entries: Entries = {}
    # Given a file object, HDF5 takes no lock, which many cluster file systems would refuse.
    with open_bytes(path) as stream, h5py.File(stream, "r") as file:
        file.visititems(note)
        if any(file[name].is_virtual for name in entries):
            # A virtual dataset finds its parts only through a file that was opened by name.
            with h5py.File(path, "r", locking=False) as named:
                named.visititems(note)
                yield entries
        else:
            yield entries
