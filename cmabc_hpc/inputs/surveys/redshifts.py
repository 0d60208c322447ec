"""Reads n(z), as samples or as histograms: one table with a column a bin, one file a bin, or SACC tracers."""

from __future__ import annotations

import itertools
import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.core.notes import Note
from cmabc_hpc.core.words import counted, listing, natural_order
from cmabc_hpc.inputs.formats.detect import file_format, reading
from cmabc_hpc.inputs.formats.read import read_contents, survey_format
from cmabc_hpc.inputs.input_file import InputFile, note, warn
from cmabc_hpc.inputs.readers.globs import in_decimal_order, member_files, short_names
from cmabc_hpc.inputs.readers.stacks import find_members
from cmabc_hpc.inputs.surveys.sacc_tables import open_sacc
from cmabc_hpc.inputs.surveys.windows import gather_redshifts
from cmabc_hpc.inputs.table.axes import counts_up, is_whole
from cmabc_hpc.inputs.table.column_roles import LOWER, UPPER, Role, names_x, stem_of, words_of
from cmabc_hpc.inputs.table.columns import Columns, name_numbers
from cmabc_hpc.inputs.table.points import Points
from cmabc_hpc.inputs.table.table import Table
from cmabc_hpc.theory.layout import Redshifts

_MOST_BINS = 100
#: Of its peak. A column that a mixture of the others gives this well is their total, saved with few digits.
_SAME_CURVE = 2e-3
#: Cells whose widths differ by less than this factor are even, but for rounding.
_EVEN = 1.05
#: A histogram that has less than this share of its galaxies in the outer cells has run out to zero.
_TAILS = 0.01
#: A cell that starts at z = 0 counts for less, since hardly any galaxies lie in its lower half.
_AT_ZERO = 0.2
#: Puts the four corners of a cell's rectangle at rising z.
_SIDES = np.array([1, 2, -2, -1]) * 1e-9
_COUNTS = frozenset({"count", "counts", "n", "ngal", "number", "num", "galaxies"})
_DENSITIES = frozenset({"nz", "density", "pdf", "pdfs"})


@dataclass(frozen=True, eq=False)
class _Bin:
    name: str
    z: Array
    density: Array
    #: Whether a table with no word on its z has galaxies at z = 0, as the lower edge of a cell would.
    may_be_edges: bool = False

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
    columns = Columns.by_name(contents)
    if len(edge := columns.having(Role.EDGE)) == 1 and names_x(columns.name(edge[0])):
        columns.roles[edge[0]] = Role.AXIS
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


def _cells(columns: Columns, z: Array, step: int, stated: list[str]) -> tuple[Array, Array] | None:
    """The lower and upper edges of a histogram's cells, or None if the table has samples of a curve."""
    sides = [
        [index for index in columns.having(Role.EDGE, Role.AXIS) if words_of(columns.name(index)) & words]
        for words in (LOWER, UPPER)
    ]
    lower, upper = (columns.table.values[::step, side[0]] if side else None for side in sides)
    if "lower-edges" in stated or "upper-edges" in stated:
        lower, upper = (z, None) if "lower-edges" in stated else (None, z)
    if lower is None:
        return None if upper is None else (np.append(max(2 * upper[0] - upper[1], 0), upper[:-1]), upper)
    return lower, np.append(lower[1:], 2 * lower[-1] - lower[-2]) if upper is None else upper


def _holds_counts(name: str, values: Array, widths: Array, stated: list[str]) -> bool | None:
    """Whether a histogram holds counts and not densities, by the study's word, its name or its numbers."""
    words = words_of(name)
    for is_counts, is_density in (
        ("as-counts" in stated, "as-density" in stated),
        (abs(values.sum() - 1) < 1e-3, abs(values @ widths - 1) < 1e-3),
        (bool(words & _COUNTS), bool(words & _DENSITIES)),
        (is_whole(values) and values.max() > 20, False),
    ):
        if is_counts != is_density:
            return bool(is_counts)
    return None


def _from_histogram(one: _Bin, lower: Array, upper: Array, stated: list[str], source: str) -> _Bin:
    widths, heights = upper - lower, one.density
    if widths.min() <= 0 or (upper[:-1] - lower[1:] > widths[1:] / 2).any():
        raise InputError(f"{source}: each cell must end above its start, and where the next one starts.")
    if not (is_even := widths.max() < _EVEN * widths.min()):
        if (is_counts := _holds_counts(one.name, heights, widths, stated)) is None:
            raise InputError(
                f"{source} has cells of unequal width, and does not say what {one.name} holds. Add ':as-counts' "
                "to the file's name for galaxies in each cell, or ':as-density' for galaxies per unit of z."
            )
        heights = heights / widths if is_counts else heights
    ends = np.where(lower[1:] - upper[:-1] > widths[1:] / 2, upper[:-1], lower[1:])
    if is_even and (ends == lower[1:]).all():
        # The surveys' own codes join the centres, which loses the outer halves of the first and last cells.
        z = (lower + upper) / 2
        if heights[0] * (1 if lower[0] > widths[0] / 2 else _AT_ZERO) + heights[-1] < _TAILS * heights.sum():
            return _Bin(one.name, z, heights)
        return _Bin(one.name, np.r_[max(lower[0], 0), z, upper[-1]], np.pad(heights, 1, mode="edge"))
    corners = np.column_stack([lower, np.append(ends, upper[-1])])[:, [0, 0, 1, 1]] + _SIDES
    return _Bin(one.name, corners.ravel(), np.outer(heights, [0, 1, 1, 0]).ravel())


def _read_bins(contents: Table, stated: list[str]) -> tuple[list[_Bin], list[str]]:
    columns = _upright(contents)
    # Here bin1 and bin2 are two histograms, even if their counts are small.
    columns.roles = [Role.MEMBER if role == Role.BIN else role for role in columns.roles]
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
    cells = _cells(columns, z, step, stated)
    _check_bins(columns, z, members, bins)
    names = [columns.name(index) or table.label(index) for index in members]
    found = [_Bin(name, z, row, z[0] == 0 < row[0]) for name, row in zip(names, bins, strict=True)]
    has_counts = "as-counts" in stated or any(words_of(name) & {"count", "counts"} for name in names)
    if cells is not None:
        found = [_from_histogram(one, *cells, stated, table.source) for one in found]
    elif has_counts and np.diff(z).max() > _EVEN * np.diff(z).min() and "as-density" not in stated:
        raise InputError(
            f"{table.source} has counts at uneven z, and no edges to divide them by. Give the columns z_low "
            "and z_high, or add ':as-density' to the file's name if they are per unit of z."
        )
    return found, columns.left_out([*members, *columns.having(Role.EDGE)], axis)


def _read_tracers(ref: InputFile, path: Path, source: str) -> list[_Bin]:
    """The NZ tracers that the study names; else those of the key's kind, or all if they are one series."""
    with reading(source):
        file = open_sacc(path, file_format(path, source), source)
    kind = "galaxy_density_" if "lens" in ref.key else "galaxy_shear_"
    paired = {name for point in file.data if point.data_type.startswith(kind) for name in point.tracers}
    names = [*ref.words, *ref.statements] or sorted(
        paired & file.tracers.keys() or file.tracers, key=natural_order
    )
    is_mixed = not ref.words and len({stem_of(name) for name in names}) > 1
    if not names or is_mixed or not set(names) <= file.tracers.keys():
        raise InputError(
            f"{source} has the n(z) of {listing(list(file.tracers)) or 'no tracer'}. List those to use after the "
            "file's name, as in ':source_0,source_1'."
        )
    return [
        _Bin(name, np.array(file.tracers[name].z, float), np.array(file.tracers[name].nz, float))
        for name in names
    ]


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
        source = f"{ref.key}: {path}"
        survey = survey_format(path, source)
        if survey == "sacc" and not any(word.startswith("HDU") for word in ref.words):
            found, unused = _read_tracers(ref, path, source), list[str]()
        else:
            extension = "NZ_LENS" if "lens" in ref.key else "NZ_SOURCE"
            named = replace(ref, member=extension) if survey and not ref.words else ref
            found, unused = _read_bins(read_contents(named, path), ref.statements)
        bins += [replace(one, name=name) for one in found] if len(paths) > 1 else found
        left_out += unused
    curves = {f"bin {number}": (one.z, one.density) for number, one in enumerate(bins, 1)}
    redshifts = gather_redshifts(curves, f"{ref.key}: {ref}")
    order = ", ".join(f"{one.name} ({one.mean_z:.2f})" for one in bins)
    note(ref, f"{counted(len(bins), 'redshift bin')}, in this order, with mean z: {order}", left_out)
    if any(one.may_be_edges for one in bins):
        ref.notes.append(
            Note(f"{ref.path.name} is above 0 at z = 0. If z is where each cell starts, add ':lower-edges'.")
        )
    is_numbered = all(re.search(r"\d", one.name) for one in bins)
    if len(paths) > 1 and not is_numbered and any(a.mean_z > b.mean_z for a, b in itertools.pairwise(bins)):
        warn(ref, "gives bins in the order of the alphabet, which is not that of z. Number the files.")
    return redshifts
