"""Which simulations share noise: as the study says, and as the numbers show."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.core.notes import Note
from cmabc_hpc.core.streams import stream
from cmabc_hpc.core.words import counted
from cmabc_hpc.inputs.data import Data
from cmabc_hpc.inputs.formats.detect import file_format
from cmabc_hpc.inputs.formats.lines import is_number, read_lines, sort_lines, to_float
from cmabc_hpc.inputs.formats.read import only_file, read_table
from cmabc_hpc.inputs.input_file import InputFile, note
from cmabc_hpc.stats.shared_noise import find_groups, relatives

#: Of more simulations, only so many are tested, since the test grows with the cube of their number.
_MOST_TESTED = 120

#: A message names so many groups, and so many members of each.
_SHOWN = 3

_CELL = re.compile(r'"[^"]*"|[^\s,;]+')

_KEY = "covariance.groups (in infer, groups)"


def _read_labels(ref: InputFile, count: int) -> Sequence[object]:
    """One row or one column of numbers or words, which may have a heading."""
    path, source = only_file(ref), f"{ref.key}: {ref}"
    if ref.member or file_format(path, source) != "text":
        rows: list[list[object]] = read_table(ref).tolist()
    else:
        cells = [_CELL.findall(line.text) for line in sort_lines(read_lines(path, source))[0]]
        rows = [
            [to_float(cell) if is_number(cell) else cell.strip('"') for cell in row] for row in cells if row
        ]
    if len(rows) == count + 1 and isinstance(rows[0][-1], str):
        del rows[0]
    if len(rows) > 1 and any(len(row) > 1 for row in rows):
        raise InputError(
            f"{source} has more than one column. Give only a label for each simulation, one a line, or choose the "
            f"column after the file's name, as in '{path.name}:2'."
        )
    note(ref, "a label for each simulation")
    return [label for row in rows for label in row]


def _stated(value: int | InputFile | Sequence[object], count: int) -> Array:
    if isinstance(value, int):
        if value < 1 or count % value:
            raise InputError(
                f"{_KEY} = {value} does not divide the {count:,} simulations. Give the size of the groups, or a "
                "label for each simulation, as in [1, 1, 2, 2, 2]."
            )
        value = (np.arange(count) // value).tolist()
    labels = _read_labels(value, count) if isinstance(value, InputFile) else value
    if len(labels) != count:
        raise InputError(
            f"{_KEY} has {counted(len(labels), 'label')} for {count:,} simulations. Give one each."
        )
    numbers: dict[object, int] = {}
    groups = np.array([numbers.setdefault(label, len(numbers)) for label in labels])
    if len(numbers) < 2:
        raise InputError(
            f"{_KEY} puts all the simulations in one group, so nothing measures the noise that they share. At "
            "least two independent groups are needed."
        )
    return groups


def _described(groups: Array, rows: Array, data: Data) -> str:
    members = sorted((rows[groups == label] for label in np.flatnonzero(np.bincount(groups) > 1)), key=min)
    named = [
        " and ".join(data.labels.member(int(row)) for row in each[:_SHOWN])
        + (f" and {len(each) - _SHOWN} more" if len(each) > _SHOWN else "")
        for each in members[:_SHOWN]
    ]
    more = f"; and {counted(len(members) - _SHOWN, 'more group')}" if len(members) > _SHOWN else ""
    return "; ".join(named) + more


def groups_of(
    data: Data, stated: int | InputFile | Sequence[object] | None
) -> tuple[Array | None, list[Note]]:
    """Return a label from 0 for each simulation, or None if they are independent; and any warning."""
    assert data.simulations is not None
    count, rng = len(data.simulations), stream("shared noise")
    groups = None if stated is None else _stated(stated, count)
    rows = np.sort(rng.permutation(count)[:_MOST_TESTED])
    found = find_groups(data.simulations[rows], None if groups is None else groups[rows], rng=rng)
    if found is None:
        return groups, []
    named = _described(found, rows, data)
    what = f"{data.labels.simulations}: some are not independent, but share noise ({named})."
    if len(rows) < count:
        return groups, [
            Note.warning(f"{what} The error bars are too small unless {_KEY} gives all the groups.")
        ]
    if groups is not None:
        what += f" {_KEY} says otherwise, so check it."
        from scipy.sparse.csgraph import connected_components

        parts, joined = connected_components((found[:, None] == found) | (groups[:, None] == groups))
        found = joined if parts > 1 else found
    advice = "" if stated is not None else f" Weaker sharing can be missed, so state the groups in {_KEY}."
    return found, [Note.warning(f"{what} They are taken as {found.max() + 1} independent groups.{advice}")]


def without_relatives(mocks: Array, simulations: Array | None, source: str) -> tuple[Array, list[Note]]:
    """Leave out the `mocks` that share noise with one of the `simulations`, whose noise the weights would learn."""
    is_related = np.zeros(len(mocks), bool) if simulations is None else relatives(mocks, simulations)
    if np.count_nonzero(~is_related) < 3:
        raise InputError(
            f"{source}: at least three are needed that share no seed with the simulations, and there are "
            f"{np.count_nonzero(~is_related)}. Give others, or leave it out."
        )
    if not is_related.any():
        return mocks, []
    text = f"{source}: {is_related.sum():,} of them resemble one of the simulations, and are left out."
    return mocks[~is_related], [Note(text)]
