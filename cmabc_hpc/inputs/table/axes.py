"""The x of a file: how it is told from data, and how it pairs the file's points with the observation's."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.inputs.table.column_roles import Role, role_of

#: Two x are the same within this share, which admits a format of three digits and a half.
_SAME_X = 2e-3
#: Standard deviations of the other lines. No simulation lies so far off at most of its points.
_APART = 100
#: No log10 of an x is larger.
MOST_LOG10 = 30


@dataclass(frozen=True, eq=False)
class Axis:
    """`slack` is half of each band's width if `x` was put between edges, and else None."""

    x: Array
    name: str = ""
    slack: Array | None = None

    @classmethod
    def between(cls, lower: Array, upper: Array, name: str) -> Axis:
        """The middle of each band: in ln x if the bands adjoin and are evenly spaced in it."""
        is_logarithmic = (
            len(lower) > 1
            and lower.min() > 0
            and same_x(lower[1:], upper[:-1])
            and 3 * np.std(np.log(upper / lower)) / np.mean(np.log(upper / lower))
            < np.std(upper - lower) / np.mean(upper - lower)
        )
        return cls(
            np.sqrt(lower * upper) if is_logarithmic else (lower + upper) / 2, name, (upper - lower) / 2
        )

    @property
    def is_index(self) -> bool:
        """Whether these are only the numbers of the bins, which say nothing of another file's x."""
        return (
            counts_up(self.x) if not self.name else role_of(self.name) == Role.INDEX and may_be_index(self.x)
        )

    def part(self, points: Array | slice) -> Axis:
        """Return the axis of some of the points."""
        return replace(self, x=self.x[points], slack=None if self.slack is None else self.slack[points])

    def __str__(self) -> str:
        name = self.name or "x"
        middle = f"{name} at the middle of each band," if self.slack is not None else name
        return f"{middle} from {self.x[0]:g} to {self.x[-1]:g}"


def is_whole(values: Array) -> bool:
    """Whether no value has a fraction."""
    return bool((values == values.round()).all())


def counts_up(values: Array) -> bool:
    """Whether the values are 0, 1, 2, ... or 1, 2, 3, ..."""
    return len(values) > 1 and values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def may_be_index(values: Array) -> bool:
    """Whether the values may be row numbers, of which a cut has left some out."""
    is_dense = values.max() <= 3 * len(values) or np.ptp(values) < len(values)
    return is_whole(values) and values.min() >= 0 and bool(is_dense or values.min() == 0)


def looks_like_x(values: Array) -> bool:
    """Whether the values rise throughout, or in runs that repeat, as those of several spectra do."""
    steps = np.diff(values)
    if (steps > 0).all():
        return True
    is_mostly_rising = (steps < 0).sum() <= (steps > 0).sum() and steps.any()
    return bool(is_mostly_rising and 2 * len(np.unique(values)) <= len(values))


def is_disordered(x: Array) -> bool:
    """Whether x falls other than where one spectrum ends and the next begins."""
    if len(x) < 2 or looks_like_x(x):
        return False
    runs = np.diff([0, *np.flatnonzero(np.diff(x) < 0) + 1, len(x)])
    return len(runs) > 1 and bool(runs.min() < 3 or runs.mean() < 5)


def unevenness(values: Array) -> float:
    """How much the steps of the sorted values differ, or those of their logarithm, as a share of one step."""
    values = np.sort(values)
    steps = [np.diff(scaled) for scaled in ([values, np.log(values)] if values[0] > 0 else [values])]
    return min(float(np.ptp(step) / step.mean()) if step.any() else np.inf for step in steps)


def stands_apart(line: Array, others: Array) -> bool:
    """Whether a line without a name is a coordinate, and not one more of the rows `others`."""
    if len(line) < 3 or not np.ptp(line):
        return False
    others, ordered = others[:100], np.sort(line)
    rises = looks_like_x(line)
    if rises or looks_like_x(line[::-1]) or len(line) > 5:
        if is_whole(line) and np.mean(others == others.round()) < 0.1 and (rises or looks_like_x(ordered)):
            return True
        # A grid is even but for rounding; a power law on it only as far as its noise allows.
        uneven = max(unevenness(line), 1e-3)
        if len(line) > 5 and uneven < 0.08 and min(map(unevenness, others[-3:])) > 10 * uneven:
            return True
    if not rises:
        # A simulation in other units keeps the shape of the others.
        is_vast = ordered[0] > _APART**2 * np.abs(others).max()
        return bool(is_vast and np.ptp(np.log(line / np.abs(others).max(axis=0).clip(1e-300))) > 0.5)
    if len(others) < 2:
        return False
    centre = others.mean(axis=0)
    distance = np.abs(line - centre)
    is_far = distance > _APART * others.std(axis=0, ddof=1)
    if len(others) == 2:
        # Two may lie close together by chance.
        is_far &= distance > np.maximum(np.abs(line), np.abs(centre)) / 2
    return bool(is_far.mean() > 0.5)


def same_x(one: Array, other: Array, slack: Array | float = 0.0) -> bool:
    """Equal but for the rounding of a short format, or for `slack`."""
    if one.shape != other.shape:
        return False
    return bool((np.abs(one - other) <= _SAME_X * np.abs(other) + 1e-6 * np.ptp(other) + slack).all())


def _nearest(x: Array, wanted: Array) -> Array:
    order = np.argsort(x)
    return order[np.searchsorted((x[order][1:] + x[order][:-1]) / 2, wanted)]


@dataclass(frozen=True, eq=False)
class Points:
    """The points that a file must supply: `size` of them, which the scale cuts `kept`, at `axis`.

    What is not known is None. A file may hold all the points, or only those that are kept.
    """

    size: int | None = None
    kept: Array | None = None
    axis: Axis | None = None

    @property
    def sizes(self) -> tuple[int, ...]:
        """The lengths that a file may have: uncut, then cut. Empty if any will do."""
        return () if self.size is None else (self.size,) if self.kept is None else (len(self.kept), self.size)

    def admits(self, length: int) -> bool:
        """Whether a file may have so many points."""
        return self.size is None or length in self.sizes

    def by_position(self, length: int) -> Array:
        """Where a file that is in the data's order has each of the points."""
        is_uncut = self.kept is not None and length == len(self.kept)
        return np.flatnonzero(np.asarray(self.kept)) if is_uncut else np.arange(length)

    def by_x(self, axis: Axis) -> Array | None:
        """Where a file has each of the points, if its x, or 10 to that power, has them all."""
        if self.axis is None or not self.admits(len(axis.x)):
            return None
        wanted = self.axis
        readings = [axis, Axis(10**axis.x)] if np.abs(axis.x).max() <= MOST_LOG10 else [axis]
        for reading in readings:
            orders = [self.by_position(len(reading.x))]
            # Where x repeats, it cannot tell one spectrum from another.
            if len(np.unique(reading.x)) == len(reading.x):
                orders.append(_nearest(reading.x, wanted.x))
            for order in orders:
                found = reading.part(order)
                slacks = [slack for slack in (found.slack, wanted.slack) if slack is not None]
                is_same = same_x(found.x, wanted.x, slacks[0] if len(slacks) == 1 else 0.0)
                if is_same and len(np.unique(order)) == len(order):
                    return order
        return None

    def mismatch(self, axis: Axis) -> str:
        """Words for the point at which a file's x is farthest from the data's."""
        assert self.axis is not None
        x = axis.x[self.by_position(len(axis.x))]
        point = np.abs(x - self.axis.x).argmax()
        return f"has x = {x[point]:g} at point {point + 1}, where the data have {self.axis.x[point]:g}"

    def locate(self, axis: Axis | None, length: int, source: str) -> Array:
        """Return where a file of `length` points has each of these: by x if both have it, else by position."""
        if axis is not None and self.axis is not None and not (axis.is_index and counts_up(axis.x)):
            if (order := self.by_x(axis)) is None:
                repeats = len(np.unique(axis.x)) < length
                raise InputError(
                    f"{source} {self.mismatch(axis)}. Both need the same binning"
                    f"{' and, since x repeats, the same order' if repeats else ''}."
                )
            return order
        if axis is not None and self.size is not None and is_disordered(axis.x):
            raise InputError(
                f"{source} has {axis}, which does not rise, and the observation has no x to match it with. "
                "Give x beside y in data.observed, or sort this file by x."
            )
        return self.by_position(length)
