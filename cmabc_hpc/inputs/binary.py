"""Reads a table from .npy, .npz, HDF5 or FITS. Sizes are checked first, and nothing is unpickled."""

from __future__ import annotations

import math
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.inputs import limits
from cmabc_hpc.inputs.checks import as_floats, check_finite
from cmabc_hpc.inputs.contents import Contents, Headers, choose_columns, keep_columns, listing
from cmabc_hpc.inputs.formats import Format, open_bytes

#: The arrays of a file by name, each read only when it is called.
Entries = dict[str, Callable[[], Array]]


def _check_size(shape: tuple[int, ...], dtype: np.dtype[Any], source: str) -> None:
    fields = (
        sum(math.prod(dtype[name].shape) for name in dtype.names) if dtype.names else dtype.itemsize // 16
    )
    limits.check_shape((*shape, fields) if fields > 1 else shape, source)


def _read_npy(opener: Callable[[], IO[bytes]], source: str) -> Array:
    with opener() as file:
        major, _ = np.lib.format.read_magic(file)
        read_header = (
            np.lib.format.read_array_header_1_0 if major == 1 else np.lib.format.read_array_header_2_0
        )
        shape, _, dtype = read_header(file)
    if dtype.hasobject:
        raise InputError(
            f"{source} holds pickled Python objects (a dict, or rows of unequal length), which are never "
            "opened because they can run code. Save a plain array: numpy.save(name, numpy.array(rows, "
            "dtype=float))."
        )
    _check_size(shape, dtype, source)
    with opener() as file:
        return np.lib.format.read_array(file, allow_pickle=False)


@contextmanager
def _npy_entries(path: Path, source: str) -> Iterator[Entries]:
    yield {"": partial(_read_npy, partial(open_bytes, path), source)}


@contextmanager
def _npz_entries(path: Path, source: str) -> Iterator[Entries]:
    with open_bytes(path) as file, zipfile.ZipFile(file) as archive:
        names = [name for name in archive.namelist() if name.endswith(".npy")]
        if archive.namelist() and not names:
            raise InputError(
                f"{source} is a spreadsheet or an archive, with no NumPy arrays. Save the sheet as CSV, or "
                "unpack the archive."
            )
        yield {
            name.removesuffix(".npy"): partial(_read_npy, partial(archive.open, name), source)
            for name in names
        }


@contextmanager
def _hdf5_entries(path: Path, source: str) -> Iterator[Entries]:
    import h5py

    def read(dataset: Any) -> Array:
        _check_size(dataset.shape, dataset.dtype, source)
        if (
            dataset.size
            and not dataset.is_virtual
            and not dataset.external
            and not dataset.id.get_storage_size()
        ):
            raise InputError(f"{source}: the dataset '{dataset.name}' was created but never written.")
        return np.asarray(dataset[()])

    def note(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and item.shape:
            entries[name] = partial(read, item)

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


@contextmanager
def open_fits(path: Path) -> Iterator[Any]:
    """Open a FITS file. Astropy only warns of one that is cut short; here that is an error."""
    from astropy.io import fits

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        warnings.filterwarnings("error", message=".*(truncated|Error validating header)")
        with fits.open(path, memmap=False) as hdus:
            yield hdus


def read_hdu(hdu: Any, source: str) -> Array:
    """Return an image, or a table's numeric columns as a structured array with NaN for its null values."""
    if hdu.is_image:
        limits.check_shape(hdu.shape, source)
        return np.asarray(hdu.data)
    limits.check_shape((hdu.header["NAXIS2"], max(hdu.header["NAXIS1"] // 8, 1)), source)
    columns = {column.name: np.asarray(hdu.data[column.name]) for column in hdu.columns}
    for column in hdu.columns:
        if isinstance(column.null, int) and columns[column.name].dtype.kind in "iu":
            columns[column.name] = np.where(columns[column.name] == column.null, np.nan, columns[column.name])
    table = np.empty(len(hdu.data), [(name, part.dtype, part.shape[1:]) for name, part in columns.items()])
    for name, part in columns.items():
        table[name] = part
    return table


@contextmanager
def _fits_entries(path: Path, source: str) -> Iterator[Entries]:
    with open_fits(path) as hdus:
        names = [hdu.name for hdu in hdus]
        yield {
            hdu.name if hdu.name and names.count(hdu.name) == 1 else f"HDU{index}": partial(
                read_hdu, hdu, source
            )
            for index, hdu in enumerate(hdus)
            if hdu.size
        }


_OPENERS = {"npy": _npy_entries, "npz": _npz_entries, "hdf5": _hdf5_entries, "fits": _fits_entries}


def _as_table(array: Array, source: str) -> tuple[Array, Headers]:
    """A vector becomes one column, and a structured array's numeric fields become named columns."""
    if array.dtype.names:
        rows = array.reshape(-1)
        names = [name for name in array.dtype.names if rows[name].dtype.kind not in "SU"]
        if not names or not len(rows):
            raise InputError(f"{source} holds no numbers.")
        parts = [
            as_floats(rows[name], f"{source}, column '{name}',").reshape(len(rows), -1) for name in names
        ]
        if len(rows) == 1 and len({part.size for part in parts}) == 1 and parts[0].size > 1:
            # IDL's way: one row, with a whole vector in each cell.
            parts = [part.T for part in parts]
        header = tuple(name for name, part in zip(names, parts, strict=True) for _ in range(part.shape[1]))
        return np.hstack(parts), (header,)
    values = as_floats(array, source)
    if values.ndim > 2:
        values = values.squeeze()
    if values.ndim > 2:
        raise InputError(
            f"{source} has shape {array.shape}, and a table has two axes. Flatten each data vector in the "
            "model's order, as with array.reshape(len(array), -1)."
        )
    return (values if values.ndim == 2 else values.reshape(-1, 1)), ()


def _entry_named(word: str, entries: Entries) -> str | None:
    word = word.strip("/")
    alike = [name for name in entries if name.casefold() == word.casefold()]
    return word if word in entries else alike[0] if len(alike) == 1 else None


def read_binary(path: Path, kind: Format, words: list[str], source: str) -> Contents:
    """The first `words` may name arrays, which are set side by side; the others choose columns."""
    with _OPENERS[kind](path, source) as entries:
        if not entries:
            raise InputError(f"{source} holds no array.")
        names, picks = [], list(words)
        while picks and (name := _entry_named(picks[0], entries)):
            names.append(name)
            picks.pop(0)
        if not names and len(entries) > 1:
            problem = f"has no array named '{picks[0]}'" if picks else "holds several arrays"
            raise InputError(
                f"{source} {problem}. Name one after a colon, as in '{path.name}:{next(iter(entries))}'. "
                f"It has {listing(list(entries))}."
            )
        tables = [_as_table(entries[name](), source) for name in names or entries]
    values, headers = tables[0]
    if len(tables) > 1:
        if len({len(table) for table, _ in tables}) > 1:
            lengths = ", ".join(
                f"'{name}' has {len(table):,}" for name, (table, _) in zip(names, tables, strict=True)
            )
            raise InputError(
                f"{source}: arrays that are set side by side need as many rows each, but {lengths}."
            )
        values = np.hstack([table for table, _ in tables])
        headers = (tuple(name for name, (table, _) in zip(names, tables, strict=True) for _ in table.T),)
    if picks:
        if not names and not headers and kind != "npy" and not picks[0][:1].isdigit():
            raise InputError(f"{source} has no array named '{picks[0]}'. It has {listing(list(entries))}.")
        columns = choose_columns(picks, headers, values.shape[1], source)
        values, headers = values[:, columns], keep_columns(headers, columns)
    check_finite(values, source)
    return Contents(np.ascontiguousarray(values), source, headers, chosen=bool(picks) or len(names) > 1)
