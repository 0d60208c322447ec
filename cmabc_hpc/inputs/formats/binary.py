"""Reads a table from the arrays of a .npy, .npz, HDF5 or FITS file: chooses them, and joins them."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.core.words import listing, natural_order
from cmabc_hpc.inputs.array_checks import as_floats
from cmabc_hpc.inputs.formats.arrays import (
    Entries,
    as_table,
    as_word,
    is_text,
    pick_columns,
)
from cmabc_hpc.inputs.formats.detect import Format
from cmabc_hpc.inputs.formats.fits import fits_entries
from cmabc_hpc.inputs.formats.hdf5 import hdf5_entries
from cmabc_hpc.inputs.formats.npy import npy_entries, npz_entries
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
from cmabc_hpc.inputs.table.table import Named, Table

_OPENERS = {"npy": npy_entries, "npz": npz_entries, "hdf5": hdf5_entries, "fits": fits_entries}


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
            values = np.vectorize(as_word)(values) if is_text(values) else as_floats(values, source)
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
