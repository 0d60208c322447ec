"""Reads a table from .npy, .npz, HDF5 or FITS. Sizes are checked first, and nothing is unpickled."""

from __future__ import annotations

import math
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.core.words import listing, natural_order
from cmabc_hpc.inputs.array_checks import as_floats, check_finite
from cmabc_hpc.inputs.formats.detect import Format, open_bytes
from cmabc_hpc.inputs.formats.hdf5_checks import check_written
from cmabc_hpc.inputs.table import limits
from cmabc_hpc.inputs.table.column_roles import (
    Role,
    names_label,
    names_pair,
    pair_columns,
    role_of,
    roles_of,
    words_of,
)
from cmabc_hpc.inputs.table.point_labels import read_labels
from cmabc_hpc.inputs.table.table import Named, Table, choose_columns, keep_columns, unchosen

#: Where astropy describes the columns of a table in HDF5.
_ASTROPY_META = ".__table_column_meta__"


class Entry(NamedTuple):
    """An array of a file, which is read only on demand. `shape` is None unless it holds plain numbers."""

    read: Callable[[], Array]
    shape: tuple[int, ...] | None = None


Entries = dict[str, Entry]


def _check_size(shape: tuple[int, ...], dtype: np.dtype[Any], source: str) -> None:
    fields = (
        sum(math.prod(dtype[name].shape) for name in dtype.names) if dtype.names else dtype.itemsize // 16
    )
    limits.check_shape((*shape, fields) if fields > 1 else shape, source)


def _npy_header(opener: Callable[[], IO[bytes]]) -> tuple[tuple[int, ...], np.dtype[Any]]:
    with opener() as file:
        major, _ = np.lib.format.read_magic(file)
        read_header = (
            np.lib.format.read_array_header_1_0 if major == 1 else np.lib.format.read_array_header_2_0
        )
        shape, _, dtype = read_header(file)
    return shape, dtype


def _entry(read: Callable[[], Array], shape: tuple[int, ...], dtype: np.dtype[Any]) -> Entry:
    return Entry(read, shape if dtype.kind in "fiu" or not shape else None)


def _read_npy(opener: Callable[[], IO[bytes]], source: str) -> Array:
    shape, dtype = _npy_header(opener)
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
    yield {"": Entry(partial(_read_npy, partial(open_bytes, path), source))}


@contextmanager
def _npz_entries(path: Path, source: str) -> Iterator[Entries]:
    with open_bytes(path) as file, zipfile.ZipFile(file) as archive:
        names = [name for name in archive.namelist() if name.endswith(".npy")]
        if archive.namelist() and not names:
            raise InputError(
                f"{source} is an archive or a spreadsheet with no NumPy arrays. Unpack the archive, or save "
                "the sheet as .xlsx or CSV."
            )
        openers = {name.removesuffix(".npy"): partial(archive.open, name) for name in names}
        yield {
            name: _entry(partial(_read_npy, opener, source), *_npy_header(opener))
            for name, opener in openers.items()
        }


def from_astropy(table: Any) -> Array:
    """An astropy table as a structured array, with NaN for what is masked."""
    columns = {}
    for name in table.colnames:
        column, mask = np.asarray(table[name]), getattr(table[name], "mask", False)
        columns[name] = np.where(mask, np.nan, column) if column.dtype.kind in "fiu" else column
    return _records(columns, len(table))


def _records(columns: dict[str, Array], length: int) -> Array:
    table = np.empty(length, [(name, part.dtype, part.shape[1:]) for name, part in columns.items()])
    for name, part in columns.items():
        table[name] = part
    return table


@contextmanager
def _hdf5_entries(path: Path, source: str) -> Iterator[Entries]:
    import h5py

    def read(dataset: Any) -> Array:
        _check_size(dataset.shape, dataset.dtype, source)
        values = np.asarray(dataset[()])
        check_written(dataset, values, source)
        if dataset.name + _ASTROPY_META not in dataset.file:
            return values
        from astropy.io.misc.hdf5 import read_table_hdf5

        return from_astropy(read_table_hdf5(dataset.file, dataset.name))

    def note(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and item.shape and not name.endswith(_ASTROPY_META):
            entries[name] = _entry(partial(read, item), item.shape, item.dtype)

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
    return _records(columns, len(hdu.data))


@contextmanager
def _fits_entries(path: Path, source: str) -> Iterator[Entries]:
    with open_fits(path) as hdus:
        names = [hdu.name for hdu in hdus]
        yield {
            hdu.name if hdu.name and names.count(hdu.name) == 1 else f"HDU{index}": Entry(
                partial(read_hdu, hdu, source)
            )
            for index, hdu in enumerate(hdus)
            if hdu.size
        }


_OPENERS = {"npy": _npy_entries, "npz": _npz_entries, "hdf5": _hdf5_entries, "fits": _fits_entries}


def _is_text(column: Array) -> bool:
    return column.dtype.kind in "SU" or (column.dtype.kind == "O" and isinstance(column.flat[0], str | bytes))


def _word(cell: Any) -> str:
    return cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell)


def _from_records(array: Array, source: str) -> Table:
    """Numeric fields become named columns, and those of words name the rows."""
    rows, fields = array.reshape(-1), array.dtype.names or ()
    words = [name for name in fields if len(rows) and _is_text(rows[name])]
    names = [name for name in fields if name not in words]
    if not names or not len(rows):
        raise InputError(f"{source} holds no numbers.")
    parts = [as_floats(rows[name], f"{source}, column '{name}',").reshape(len(rows), -1) for name in names]
    if len(rows) == 1 and len({part.size for part in parts}) == 1 and parts[0].size > 1:
        # IDL's way: one row, with a whole vector in each cell.
        parts, words = [part.T for part in parts], []
    header = tuple(name for name, part in zip(names, parts, strict=True) for _ in range(part.shape[1]))
    texts = [list(map(_word, rows[name])) for name in words]
    row_names = tuple(" ".join(cells).strip() for cells in zip(*texts, strict=True))
    return Table(np.hstack(parts), source, (header,), row_names, " ".join(words))


def as_table(array: Array, source: str, name: str = "") -> Table:
    """A vector becomes one column, which has the array's `name`."""
    if array.dtype.names:
        return _from_records(array, source)
    values = as_floats(array, source)
    if values.ndim > 2:
        values = values.squeeze()
    if values.ndim > 2:
        raise InputError(
            f"{source} has shape {array.shape}, and a table has two axes. Flatten each data vector in the "
            "model's order, as with array.reshape(len(array), -1)."
        )
    if values.ndim == 2:
        return Table(values, source)
    return Table(values.reshape(-1, 1), source, ((name,),) if name else (), chosen=bool(name))


def pick_columns(table: Table, picks: list[str]) -> Table:
    """Keep the columns that the user has picked, or all, and check them."""
    if picks:
        columns = choose_columns(picks, table.headers, table.values.shape[1], table.source)
        headers = keep_columns(table.headers, columns)
        others = unchosen(table.headers, columns, table.values.shape[1])
        spare = [*((name, table.values[:, index]) for index, name in others.items()), *table.spare]
        table = replace(
            table, values=table.values[:, columns], headers=headers, places=columns, chosen=True, spare=spare
        )
    check_finite(table.values, table.source)
    return replace(table, values=np.ascontiguousarray(table.values))


def _entry_named(word: str, entries: Entries) -> str | None:
    word = word.strip("/")
    alike = [name for name in entries if name.casefold() == word.casefold()]
    return word if word in entries else alike[0] if len(alike) == 1 else None


def _one_table(entries: Entries) -> list[str]:
    """The arrays in natural order, if they are the columns of one table: vectors of one length, and one block."""
    shapes = {name: entry.shape for name, entry in entries.items() if entry.shape != ()}
    if None in shapes.values() or any("mask" in words_of(name) for name in shapes):
        return []
    lengths = {shape[0] for shape in shapes.values() if shape and len(shape) == 1}
    blocks = [shape for shape in shapes.values() if shape and len(shape) > 1]
    if len(shapes) > 1 and (len(lengths) != 1 or len(blocks) > 1 or (blocks and not lengths <= {*blocks[0]})):
        return []
    return sorted(shapes, key=natural_order)


def _column_names(name: str, block: Array) -> list[str]:
    return ["bin1", "bin2"] if block.shape[1] == 2 and names_pair(name) else [name] * block.shape[1]


def _unchosen_arrays(entries: Entries, named: list[str], sides: tuple[int, ...], source: str) -> Named:
    """The arrays beside the `named` ones that may label a table with these `sides`."""
    group = named[0].rpartition("/")[0]
    others = {
        name.rpartition("/")[2]: entries[name]
        for name in entries
        if name.rpartition("/")[0] in ("", group) and name not in named
    }
    pair = [list(others)[index] for index in pair_columns(list(others))]
    spare: list[tuple[str, Array]] = []
    for (name, entry), role in zip(others.items(), roles_of(list(others)), strict=True):
        # x beside a square table may run along its rows or its columns.
        is_wanted = role != Role.MEMBER and not (role == Role.AXIS and sides[0] == sides[1])
        fits = is_wanted and entry.shape in [(side,) for side in sides]
        if not (fits or names_label(name) or name in pair):
            continue
        with suppress(InputError):
            values = entry.read()
            if values.dtype.names or not values.size or values.ndim not in (1, 2):
                continue
            values = np.vectorize(_word)(values) if _is_text(values) else as_floats(values, source)
            block = values.reshape(len(values), -1)
            block = block.T if len(block) == 2 and block.shape[1] in sides else block
            if block.shape[1] == 2 and len(block) in sides:
                names = ["bin1", "bin2"] if names_pair(name) else [f"{name}_1", f"{name}_2"]
                spare += zip(names, block.T, strict=True)
            elif block.shape[1] == 1 or len(block) not in sides:
                spare.append((name, block[:, 0] if block.shape[1] == 1 else block))
    return spare


def _side_by_side(entries: Entries, names: list[str], source: str) -> Table:
    limits.check_shape((sum(math.prod(entries[name].shape or ()) for name in names),), source)
    tables = [as_table(entries[name].read(), source) for name in names]
    blocks = [table.values for table in tables]
    length = next((len(block) for block in blocks if block.shape[1] == 1), None)
    for index, (name, block) in enumerate(zip(names, blocks, strict=True)):
        if block.shape == (length, length) and not np.allclose(block, block.T, rtol=1e-3, atol=0):
            raise InputError(
                f"{source}: '{name}' is square, so the other arrays may run along its rows or its columns. Add "
                f"':{name}' to the file's name to read it alone."
            )
        blocks[index] = block.T if block.shape[1] == length != len(block) else block
    if len({len(block) for block in blocks}) > 1:
        lengths = ", ".join(f"'{name}' has {len(block):,}" for name, block in zip(names, blocks, strict=True))
        raise InputError(f"{source}: arrays that are set side by side need as many rows each, but {lengths}.")
    # A group's name tells arrays apart only if their own names do not.
    own = [name.rpartition("/")[2] for name in names]
    shown = own if len(set(own)) == len(own) else names
    header = tuple(
        own for name, block in zip(shown, blocks, strict=True) for own in _column_names(name, block)
    )
    full = tuple(name for name, block in zip(names, blocks, strict=True) for _ in block.T)
    return Table(np.hstack(blocks), source, tuple(dict.fromkeys([header, full])))


def _histograms(entries: Entries, source: str) -> Table | None:
    """Curves beside their edges or nodes, as `numpy.histogram` returns them and qp saves them."""
    sizes = {name: entry.shape for name, entry in entries.items() if entry.shape}
    for name, shape in sizes.items():
        own = name.rpartition("/")[2]
        is_edges = "edge" in words_of(own) or own == "bins"
        if math.prod(shape) != shape[-1] or not (is_edges or name == "meta/xvals"):
            continue
        curves = [other for other in sizes if other != name and sizes[other][-1] == shape[-1] - is_edges]
        curves = sorted((other for other in curves if not other.startswith("ancil/")), key=natural_order)
        if not curves:
            continue
        x = as_floats(entries[name].read(), source).ravel()
        blocks = [np.atleast_2d(as_table(entries[other].read(), source).values.squeeze()) for other in curves]
        names = [other.rpartition("/")[2] for other, block in zip(curves, blocks, strict=True) for _ in block]
        header = ("x_low", "x_high", *names) if is_edges else ("x", *names)
        return Table(np.vstack([*([x[:-1], x[1:]] if is_edges else [x]), *blocks]).T, source, (header,))
    return None


def _end_to_end(entries: Entries, source: str) -> Table | None:
    """Tables whose names say their statistic or pair, one below the other, as Heracles writes spectra."""
    if any(entry.shape for entry in entries.values()) or not read_labels(list(entries)):
        return None
    tables = [as_table(entry.read(), source) for entry in entries.values()]
    # A spectrum of shear has several modes in one column, and E comes first.
    header = tuple(dict.fromkeys(tables[0].names))
    if not header or any(set(table.names) != set(header) for table in tables):
        return None
    values = np.vstack([table.values[:, [table.names.index(name) for name in header]] for table in tables])
    names = tuple(name for name, table in zip(entries, tables, strict=True) for _ in table.values)
    return Table(values, source, (header,), names)


def _several(entries: Entries, picks: list[str], path: Path, source: str) -> InputError:
    problem = f"has no array named '{picks[0]}'" if picks else "holds several arrays"
    roles = {name: role_of(name.rpartition("/")[2]) for name, entry in entries.items() if entry.shape != ()}
    likely = [name for role in (Role.VALUE, Role.UNKNOWN) for name in roles if roles[name] == role]
    example = f", as in '{path.name}:{likely[0]}'" if likely and len(entries) > 1 else ""
    return InputError(
        f"{source} {problem}. Name one after a colon{example}. It has {listing(list(entries))}."
    )


def read_binary(path: Path, kind: Format, words: list[str], source: str) -> Table:
    """The first `words` may name arrays, which are set side by side; the others choose columns."""
    with _OPENERS[kind](path, source) as entries:
        if not entries:
            raise InputError(f"{source} holds no array.")
        named, picks = [], list(words)
        while picks and (name := _entry_named(picks[0], entries)):
            named.append(name)
            picks.pop(0)
        names = named or (list(entries) if len(entries) == 1 else _one_table(entries))
        if not names:
            if (table := _histograms(entries, source) or _end_to_end(entries, source)) is None:
                raise _several(entries, picks, path, source)
        elif len(names) == 1:
            table = as_table(entries[names[0]].read(), source, names[0].rpartition("/")[2])
        else:
            table = replace(_side_by_side(entries, names, source), chosen=bool(named))
        if named and kind != "fits":
            table = replace(table, spare=_unchosen_arrays(entries, named, table.values.shape, source))
    has_no_columns = not table.headers or (table.chosen and len(names) == 1)
    if picks and has_no_columns and not named and kind != "npy" and not picks[0][:1].isdigit():
        raise _several(entries, picks, path, source)
    return pick_columns(replace(table, prefix=tuple(named)), picks)
