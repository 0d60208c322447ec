"""Gives each column of a table its role, from its name and, where that says nothing, from its numbers."""

from __future__ import annotations

import itertools
import re
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.core.words import listing
from cmabc_hpc.inputs.table.axes import Axis, counts_up, is_whole, looks_like_x, may_be_index, stands_apart
from cmabc_hpc.inputs.table.codes import find_codes, is_code
from cmabc_hpc.inputs.table.column_roles import (
    LOWER,
    UPPER,
    Role,
    names_label,
    names_x,
    pair_columns,
    role_of,
    roles_of,
    words_of,
)
from cmabc_hpc.inputs.table.point_labels import MOST_BINS, from_zero, read_labels
from cmabc_hpc.inputs.table.points import Points
from cmabc_hpc.inputs.table.table import MOST_COORDINATES, Named, Table

_NUMBERED = re.compile(r"(\D*?)([+-]?\d+(?:\.\d*)?(?:[eE][+-]?\d+)?)")

COORDINATES = (Role.AXIS, Role.EDGE, Role.INDEX, Role.BIN, Role.CODE)


def _confirmed(role: Role, name: str, column: Array, has_x: bool) -> Role:
    """A name's role, unless the numbers speak against it."""
    if role == Role.INDEX and names_x(name) and not has_x and not may_be_index(column):
        return Role.AXIS if looks_like_x(np.sort(column)) and column.min() != column.max() else Role.UNKNOWN
    if role == Role.INDEX and not is_whole(column):
        return Role.UNKNOWN
    # "low" and "high" alone may as well name two redshift bins.
    if role == Role.EDGE and not names_x(name) and not looks_like_x(column):
        return Role.UNKNOWN
    return role


def _may_be_bins(values: Array) -> bool:
    return values.dtype.kind != "U" and is_whole(values) and values.min() >= 0 and values.max() <= MOST_BINS


def _are_all_pairs(values: Array) -> bool:
    """Whether two columns hold each pair of three or more bins in one orientation, and equally often."""
    if not _may_be_bins(values) or (bins := len(np.unique(values))) < 3:
        return False
    counts = np.unique(values, axis=0, return_counts=True)[1]
    is_triangle = len(counts) == len(np.unique(np.sort(values), axis=0)) == bins * (bins + 1) // 2
    return is_triangle and counts.min() == counts.max() > 1


def name_numbers(names: tuple[str, ...]) -> Array | None:
    """The numbers of names such as ``100 150 220`` or ``b1 b2 b3``."""
    parts = [match for name in names if (match := _NUMBERED.fullmatch(name))]
    if not names or len(parts) < len(names) or len({part[1] for part in parts}) > 1:
        return None
    # The dash of bin-1 is no minus.
    return np.array([float(part[2].lstrip("-") if part[1][-1:].isalpha() else part[2]) for part in parts])


@dataclass(eq=False)
class Columns:
    """A table whose rows are the points, and the role of each of its columns."""

    table: Table
    roles: list[Role]

    @classmethod
    def by_name(cls, table: Table) -> Columns:
        """Give each column the role that its name says. Without names, all are unknown."""
        if not table.names:
            return cls(table, [Role.UNKNOWN] * table.values.shape[1])._with_pair()
        named = roles_of(table.names)
        has_x = Role.AXIS in named
        roles = [
            _confirmed(role, name, table.values[:, index], has_x) if role in COORDINATES else role
            for index, (role, name) in enumerate(zip(named, table.names, strict=True))
        ]
        if not table.names[0] and len(roles) > 1 and all(table.names[1:]) and not table.is_turned:
            # pandas leaves its index without a name.
            roles[0] = Role.INDEX if is_whole(table.values[:, 0]) else Role.AXIS
        return cls(table, roles)._with_pair()._with_codes()

    def having(self, *roles: Role) -> list[int]:
        """Return the columns that have any of these roles."""
        return [index for index, role in enumerate(self.roles) if role in roles]

    def name(self, column: int) -> str:
        """Return a column's name, which is empty if the table has no header."""
        return self.table.names[column] if self.table.names else ""

    def _with_pair(self) -> Columns:
        """Mark the two columns of redshift bins: by their names, or else by holding all pairs of some bins."""
        values = self.table.values
        if pair := pair_columns(self.table.names):
            # A bare i and j may as well number simulations and points, and then no two rows share them.
            is_sure = len(self.name(pair[0])) > 1 or len(np.unique(values[:, pair], axis=0)) < len(values)
            pairs = [pair] if is_sure and _may_be_bins(values[:, pair]) else []
        else:
            free = [index for index, role in enumerate(self.roles[:6]) if role not in (Role.AXIS, Role.EDGE)]
            pairs = [list(two) for two in itertools.pairwise(free) if _are_all_pairs(values[:, two])]
        if pairs and {*range(len(self.roles))} - {*pairs[0], *self.having(*COORDINATES)}:
            self.roles[pairs[0][0]] = self.roles[pairs[0][1]] = Role.BIN
        return self

    def _with_codes(self) -> Columns:
        """Mark the columns of codes: by their names, or else by standing beside data that are no counts."""
        values = self.table.values
        steps = [np.diff(values[:, index]) for index in self.having(Role.AXIS, Role.EDGE)]
        # A rising x tells all points apart, and a single other column is y.
        if len(self.roles) - len(self.having(Role.AXIS, Role.INDEX, Role.BIN)) < 2 or any(
            (step > 0).all() or (step < 0).all() for step in steps
        ):
            return self
        data = self.having(Role.VALUE, Role.MEMBER, Role.ERROR)
        is_beside_data = bool(data) and not is_whole(values[:, data[-1]])
        for index in self.having(Role.UNKNOWN, Role.EDGE, Role.VALUE):
            is_likely = names_label(self.name(index)) or (
                is_beside_data and self.roles[index] == Role.UNKNOWN
            )
            if is_likely and is_code(values[:, index], self.name(index)):
                self.roles[index] = Role.CODE
        return self

    @cached_property
    def _spare(self) -> Named:
        """What the user did not pick, and has a value for each row."""
        return [(name, own) for name, own in self.table.spare if len(own) == len(self.table.values)]

    @cached_property
    def _words(self) -> tuple[tuple[str, ...], str]:
        """The words of each row, and their title."""
        table, spare = self.table, {name: own for name, own in self._spare if own.dtype.kind == "U"}
        if spare and not table.row_names:
            return tuple(map(" ".join, zip(*spare.values(), strict=True))), " ".join(spare)
        return table.row_names, "" if table.is_turned else table.row_title

    @cached_property
    def _labels_and_codes(self) -> tuple[dict[str, Array], dict[str, Array]]:
        """The `Axis` fields that the table gives, and those of its labels that have no known meaning."""
        table, (words, title) = self.table, self._words
        found = read_labels(words, title)
        # Without x beside it, an index that repeats stands for x.
        marked = (
            self.having(Role.CODE, Role.INDEX)
            if self.having(Role.AXIS, Role.EDGE)
            else self.having(Role.CODE)
        )
        others = [(self.name(index) or table.label(index), table.values[:, index]) for index in marked]
        others += [
            (name, own) for name, own in table.spare if own.dtype.kind != "U" or len(own) != len(words)
        ]
        if words and not found:
            others.append((title or "names", np.array(words)))
        bins = self.having(Role.BIN)
        pair = pair_columns([name for name, _ in self._spare])
        if bins:
            found["pairs"] = from_zero(table.values[:, pair_columns(table.names) or bins])
        elif pair and _may_be_bins(pairs := np.column_stack([self._spare[index][1] for index in pair])):
            found["pairs"] = from_zero(pairs)
            others = [other for other in others if all(other[0] != self._spare[index][0] for index in pair)]
        codes = find_codes(others, table.values)
        for name, own in list(codes.items()):
            # As a number, the pair 01 has lost its 0.
            if "pairs" not in found and all(word.isdigit() and len(word) < 3 for word in set(own)):
                found |= read_labels([word.zfill(2) for word in own])
                if "pairs" in found:
                    del codes[name]
        return found, codes

    @property
    def codes(self) -> dict[str, Array]:
        """Each row's labels that have no known meaning, as `Axis` holds them."""
        return self._labels_and_codes[1]

    @cached_property
    def labels(self) -> Axis | None:
        """Each row's statistic and bins, as far as the table names them, with any x that is part of a name."""
        table = self.table
        found = dict(self._labels_and_codes[0])
        x = found.pop("x", None)
        if not found:
            return None
        axis = Axis(np.arange(len(table.values), dtype=float), has_x=False, **found)  # type: ignore[arg-type]
        return axis if x is None or may_be_index(np.unique(x)) else replace(axis, x=x, has_x=True)

    def _brackets_x(self, pair: list[int], points: Points) -> bool:
        lower, upper = self.table.values[:, pair].T
        is_band = len(lower) > 5 and bool((lower < upper).all())
        return is_band and points.match(Axis.between(lower, upper, "")) is not None

    def mark_coordinates(self, points: Points) -> None:
        """Find, at the table's sides, an index or x that no name gives away."""
        values = self.table.values
        rest = self.having(Role.MEMBER, Role.VALUE, Role.UNKNOWN)

        def mark(column: int, *references: list[int]) -> bool:
            line, others = values[:, column], [values[:, part[:100]].T for part in references if part]
            if not others:
                return False
            is_x = points.match(Axis(line)) is not None and points.match(Axis(others[0][-1])) is None
            if not is_x and not any(stands_apart(line, part) for part in others):
                return False
            self.roles[column] = Role.INDEX if counts_up(line) and not is_x else Role.AXIS
            return True

        if len(rest) > 3 and self._brackets_x(rest[:2], points) and not self._brackets_x(rest[-2:], points):
            self.roles[rest[0]] = self.roles[rest[1]] = Role.AXIS
            rest = rest[2:]
        for done in range(min(MOST_COORDINATES, len(rest))):
            # The next columns may be coordinates too, so the last ones are a second reference.
            if not mark(rest[0], rest[1:], rest[max(1, min(MOST_COORDINATES - done, len(rest) - 2)) :]):
                break
            rest = rest[1:]
        if len(rest) > 2 and not self.having(Role.AXIS):
            mark(rest[-1], rest[:-1])

    def _between_edges(self) -> list[Axis]:
        values, edges = self.table.values, self.having(Role.EDGE)
        lower, upper = ([i for i in edges if words_of(self.name(i)) & side] for side in (LOWER, UPPER))
        if len(lower) == len(upper) == 1 and names_x(self.name(lower[0])):
            name = re.sub(rf"[_\W]*(?:{'|'.join(LOWER)})(?![a-z])_?", "", self.name(lower[0]), flags=re.I)
            pairs = [(lower[0], upper[0], name)]
        else:
            pairs = [(one, other, "") for one, other in itertools.combinations(self.having(Role.AXIS)[:4], 2)]
        return [
            Axis.between(values[:, one], values[:, other], name)
            for one, other, name in pairs
            if (values[:, one] < values[:, other]).all()
        ]

    def _in_row_names(self, points: Points) -> Axis | None:
        """x as the rows' names: pandas's index, or a header of multipoles over simulations in rows."""
        names = self.table.row_names
        if (numbers := name_numbers(names)) is None or not np.isfinite(numbers).all():
            return None
        if points.match(Axis(numbers)) is not None:
            return Axis(numbers)
        if may_be_index(numbers) or not (names_x(names[0]) or not names[0][:1].isalpha()):
            return None
        data = self.table.values[:, self.having(Role.MEMBER, Role.VALUE, Role.UNKNOWN)[:100]].T
        # Numbers in a comment may as well be a simulation that was put out of use.
        is_doubtful = self.table.is_turned and self.table.is_commented and not names_x(names[0])
        return None if is_doubtful and not (len(data) and stands_apart(numbers, data)) else Axis(numbers)

    def axis(self, points: Points) -> Axis | None:
        """What the table says of its points: their x, their labels, or both."""
        if (axis := self._x(points)) is not None:
            return self._labelled(axis)
        if self.labels is not None:
            return replace(self.labels, codes=self.codes)
        if not self.codes:
            return None
        self.check_order()
        return Axis(np.arange(len(self.table.values), dtype=float), codes=self.codes, has_x=False)

    def _labelled(self, axis: Axis) -> Axis:
        labels = self.labels or axis
        return replace(labels, x=axis.x, name=axis.name, slack=axis.slack, codes=self.codes, has_x=True)

    def _x(self, points: Points) -> Axis | None:
        """Of several columns that could be x, the one that the data have."""
        values = self.table.values
        centres = [Axis(values[:, index].copy(), self.name(index)) for index in self.having(Role.AXIS)]
        between = self._between_edges()
        numbered = [Axis(values[:, index].copy()) for index in self.having(Role.INDEX)]
        spare = [
            Axis(own)
            for name, own in self._spare
            if (name == "column 1" or role_of(name) == Role.AXIS)
            and own.dtype.kind == "f"
            and np.isfinite(own).all()
        ][:1]
        if self.table.is_turned and len(values) == values.shape[1]:
            spare = []
        for axis in (*centres, *between, *spare, *numbered):
            if points.axis and points.axis.has_x and points.match(self._labelled(axis)) is not None:
                return axis
        if any(not np.array_equal(other.x, centres[0].x) for other in centres[1:]):
            first, *others = self.having(Role.AXIS)
            kept = self.table.choice([index for index in range(len(self.roles)) if index not in others])
            fix = (
                "remove all but x"
                if self.table.is_turned
                else f"add {kept} to the file's name if x is the first"
            )
            raise InputError(
                f"{self.table.source}: {listing([self.table.label(index) for index in (first, *others)])} all "
                f"look like x, or like the edges of bands. Name them, as in 'ell_min ell_max', or {fix}."
            )
        if centres or between or (spare and self.labels):
            return [*centres, *between, *spare][0]
        is_bare_index = self.roles[0] == Role.INDEX and not self.name(0)
        return numbered[0] if is_bare_index and not may_be_index(values[:, 0]) else self._in_row_names(points)

    def check_order(self) -> None:
        """Without x points go by position, so refuse labels such as b1, b10, b2 that tell of another order."""
        table = self.table
        if table.chosen:
            return
        names = tuple(name for name in table.row_names if re.fullmatch(r"\D+\d{1,9}", name))
        series = [(names, name_numbers(names))] if len(names) >= len(table.row_names) - 3 else []
        series += [
            (
                tuple(f"{self.name(index)} {value:g}" for value in table.values[:, index]),
                table.values[:, index],
            )
            for index in self.having(Role.INDEX)
            if names_x(self.name(index))
        ]
        for shown, numbers in series:
            if numbers is None or len(np.unique(numbers)) < len(numbers):
                continue
            if len(falls := np.flatnonzero(np.diff(numbers) < 0)):
                whole = table.turned() if table.is_turned else table
                raise InputError(
                    f"{table.source}: '{shown[falls[0]]}' comes before '{shown[falls[0] + 1]}'. Put the points "
                    f"in order or, if they are in it, add {whole.choice(range(whole.values.shape[1]))} to the "
                    "file's name."
                )

    def left_out(self, used: list[int], axis: Axis | None = None) -> list[str]:
        """The columns that are not `used` and did not give x, each with its role."""
        unused = sorted({*range(len(self.roles))} - {*used, *self.having(Role.BIN, Role.CODE)})
        if axis is not None:
            gave_x = self.having(Role.EDGE, Role.AXIS) if axis.slack is not None else []
            unused = [
                i for i in unused if i not in gave_x and not np.array_equal(self.table.values[:, i], axis.x)
            ]
        return [
            (self.name(index) or self.table.label(index))
            + ("" if self.roles[index] == Role.UNKNOWN else f" ({self.roles[index]})")
            for index in unused
        ]
