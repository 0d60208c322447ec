"""Opens .npy and .npz files. Sizes are checked first, and nothing is unpickled."""

from __future__ import annotations

import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.inputs.formats.arrays import (
    Entries,
    Entry,
    check_size,
    entry_of,
)
from cmabc_hpc.inputs.formats.detect import open_bytes


def _npy_header(opener: Callable[[], IO[bytes]]) -> tuple[tuple[int, ...], np.dtype[Any]]:
    with opener() as file:
        major, _ = np.lib.format.read_magic(file)
        read_header = (
            np.lib.format.read_array_header_1_0 if major == 1 else np.lib.format.read_array_header_2_0
        )
        shape, _, dtype = read_header(file)
    return shape, dtype


def _read_npy(opener: Callable[[], IO[bytes]], source: str) -> Array:
    shape, dtype = _npy_header(opener)
    if dtype.hasobject:
        raise InputError(
            f"{source} holds pickled Python objects (a dict, or rows of unequal length), which are never "
            "opened because they can run code. Save a plain array: numpy.save(name, numpy.array(rows, "
            "dtype=float))."
        )
    check_size(shape, dtype, source)
    with opener() as file:
        return np.lib.format.read_array(file, allow_pickle=False)


@contextmanager
def npy_entries(path: Path, source: str) -> Iterator[Entries]:
    yield {"": Entry(partial(_read_npy, partial(open_bytes, path), source))}


@contextmanager
def npz_entries(path: Path, source: str) -> Iterator[Entries]:
    with open_bytes(path) as file, zipfile.ZipFile(file) as archive:
        names = [name for name in archive.namelist() if name.endswith(".npy")]
        if archive.namelist() and not names:
            raise InputError(
                f"{source} is an archive or a spreadsheet with no NumPy arrays. Unpack the archive, or save "
                "the sheet as .xlsx or CSV."
            )
        openers = {name.removesuffix(".npy"): partial(archive.open, name) for name in names}
        yield {
            name: entry_of(partial(_read_npy, opener, source), *_npy_header(opener))
            for name, opener in openers.items()
        }
