"""Reads n(z): one table with a column a bin, or one file a bin."""

from __future__ import annotations

import itertools
import re
from dataclasses import dataclass

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.core.words import counted
from cmabc_hpc.inputs.formats.read import read_contents
from cmabc_hpc.inputs.input_file import InputFile, note, warn
from cmabc_hpc.inputs.readers.globs import in_decimal_order, member_files, short_names
from cmabc_hpc.inputs.readers.stacks import find_members
from cmabc_hpc.inputs.surveys.windows import gather_redshifts
from cmabc_hpc.inputs.table.axes import Points, counts_up
from cmabc_hpc.inputs.table.column_roles import Role
from cmabc_hpc.inputs.table.columns import Columns, name_numbers
from cmabc_hpc.inputs.table.table import Table
from cmabc_hpc.theory.layout import Redshifts

_MOST_BINS = 100
#: Of its peak. A column that a mixture of the others gives this well is their total, saved with few digits.
_SAME_CURVE = 2e-3


@dataclass(frozen=True, eq=False)
class _Bin:
    name: str
    z: Array
    density: Array

    @property
    def mean_z(self) -> float:
        return float(np.trapezoid(self.z * self.density, self.z) / np.trapezoid(self.density, self.z))


def _rises(values: Array) -> bool:
    return len(values) > 1 and bool((np.diff(values) > 0).all())


def _upright(contents: Table) -> Columns:
    """The table with a row for each z. Without a name, z is the first column that is no index."""
    for table in (contents, contents.turned()):
        if (columns := Columns.by_name(table)).having(Role.AXIS) or len(columns.having(Role.EDGE)) > 1:
            return columns
    values = contents.values
    columns = Columns.by_name(
        contents.turned() if values.shape[1] > len(values) and _rises(values[0]) else contents
    )
    values, rest = columns.table.values, [i for i, role in enumerate(columns.roles) if role != Role.INDEX]
    if len(rest) > 2 and counts_up(values[:, rest[0]]) and _rises(values[:, rest[1]]):
        columns.roles[rest.pop(0)] = Role.INDEX
    if rest:
        columns.roles[rest[0]] = Role.AXIS
    return columns


def _total_among(bins: Array) -> int | None:
    """The bin that is a sum of all the others, in any normalisation."""
    count, length = bins.shape
    if count < 3 or length < 2 * count or not (peaks := np.abs(bins).max(axis=1)).all():
        return None
    scaled = bins / peaks[:, None]
    for index in (count - 1, 0):
        others = np.delete(scaled, index, axis=0)
        shares = np.linalg.lstsq(others.T, scaled[index])[0]
        if shares.min() > 10 * _SAME_CURVE and np.abs(shares @ others - scaled[index]).max() < _SAME_CURVE:
            return index
    return None


def _check_bins(columns: Columns, z: Array, members: list[int], bins: Array) -> None:
    table = columns.table

    def without(unwanted: list[int]) -> str:
        kept = [index for index in range(len(columns.roles)) if index not in unwanted]
        return "remove it" if table.is_turned else f"add {table.choice(kept)} to the file's name"

    # An edge of the histogram's cells would pass for a distribution that rises with z.
    if edges := [
        index
        for index, column in zip(members, bins, strict=True)
        if len(z) > 2 and _rises(column) and (np.abs(column - z) <= 1.5 * np.gradient(z)).all()
    ]:
        unnamed = [*columns.having(Role.AXIS), *edges]
        fix = (
            f"If {table.label(edges[0])} has the centres, {without([unnamed[0], unnamed[2]])}."
            if len(unnamed) == 3
            else "Name them in a first line, as in '# z_low z_high bin1 bin2'."
        )
        raise InputError(f"{table.source} has more than one column of redshifts. {fix}")
    if table.chosen:
        return
    everything = "" if table.is_turned else f", or {table.choice(range(len(columns.roles)))} if it is"
    if (total := _total_among(bins)) is not None:
        raise InputError(
            f"{table.source}: {table.label(members[total])} is the sum of the other bins. If it is no bin, "
            f"{without([members[total]])}{everything}."
        )
    names = tuple(columns.name(index) for index in members)
    if (numbers := name_numbers(names)) is not None and len(falls := np.flatnonzero(np.diff(numbers) < 0)):
        in_order = [*columns.having(Role.AXIS, Role.EDGE), *(members[index] for index in np.argsort(numbers))]
        fix = (
            "Put them in order"
            if table.is_turned
            else f"Add {table.choice(in_order)} to the file's name to sort them"
        )
        raise InputError(
            f"{table.source}: '{names[falls[0]]}' comes before '{names[falls[0] + 1]}'. {fix}{everything}"
            f"{' their order' if everything else ''}."
        )


def _read_bins(contents: Table) -> tuple[list[_Bin], list[str]]:
    columns = _upright(contents)
    table = columns.table
    axis, members = columns.axis(Points()), find_members(columns, "redshift bin")
    step = -1 if axis is not None and _rises(axis.x[::-1]) and table.names and axis.name else 1
    if axis is None or not 0 < len(members) <= _MOST_BINS or not _rises(axis.x[::step]):
        raise InputError(
            f"{contents.source} has {contents.shape_text}. It needs a column of z that rises from row to "
            f"row, and then a column of n(z) for each of up to {_MOST_BINS} bins. Columns are chosen after "
            "the file's name, as in ':2,4-8'."
        )
    z, bins = axis.x[::step], table.values[::step, members].T
    if axis.slack is not None:
        z = table.values[::step, columns.having(Role.EDGE)[:2]].mean(axis=1)
    _check_bins(columns, z, members, bins)
    names = [columns.name(index) or table.label(index) for index in members]
    found = [_Bin(name, z, density) for name, density in zip(names, bins, strict=True)]
    return found, columns.left_out(members, axis)


def read_redshifts(ref: InputFile) -> Redshifts:
    """Bins follow the order of the columns or, for a glob, of the files' names."""
    if len(ref.files) > _MOST_BINS:
        raise InputError(
            f"{ref.key}: {ref.path} matches {len(ref.files):,} files; the limit is {_MOST_BINS} bins."
        )
    paths, left_out = member_files(ref, "redshift bin")
    paths = in_decimal_order(paths)
    bins: list[_Bin] = []
    for path, name in zip(paths, short_names(paths), strict=True):
        found, unused = _read_bins(read_contents(ref, path))
        bins += [_Bin(name, one.z, one.density) for one in found] if len(paths) > 1 else found
        left_out += unused
    curves = {f"bin {number}": (one.z, one.density) for number, one in enumerate(bins, 1)}
    redshifts = gather_redshifts(curves, f"{ref.key}: {ref}")
    order = ", ".join(f"{one.name} ({one.mean_z:.2f})" for one in bins)
    note(ref, f"{counted(len(bins), 'redshift bin')}, in this order, with mean z: {order}", left_out)
    is_numbered = all(re.search(r"\d", one.name) for one in bins)
    if len(paths) > 1 and not is_numbered and any(a.mean_z > b.mean_z for a, b in itertools.pairwise(bins)):
        warn(ref, "gives bins in the order of the alphabet, which is not that of z. Number the files.")
    return redshifts
