"""What a file says of its points, and how its x is told from data."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.core.words import listing, suggest
from cmabc_hpc.inputs.table.column_roles import Role, role_of
from cmabc_hpc.theory.statistics import STATISTICS

#: Two x are the same within this share, which admits a format of three digits and a half.
_SAME_X = 2e-3
#: Standard deviations of the other lines. No simulation lies so far off at most of its points.
_APART = 100
#: No log10 of an x is larger.
MOST_LOG10 = 30
_DEFAULT_ORDER = ("statistic", "bin1", "bin2", "x")


@dataclass(frozen=True, eq=False)
class Axis:
    """The x, statistic and redshift bins of each of p points. Whatever the file does not say is None.

    Attributes
    ----------
    slack
        (p,) half of each band's width, if `x` was put between edges.
    statistics
        (p,) keys of `STATISTICS`, or the file's own words for anything else.
    pairs, tracers
        (p, 2) redshift bins, counted from 0, and their names.
    codes
        (p,) words for each label that has no known meaning, under its name in quotes.
    has_x
        False if the points have labels alone, and `x` only counts them.
    """

    x: Array
    name: str = ""
    slack: Array | None = None
    statistics: Array | None = None
    pairs: Array | None = None
    tracers: Array | None = None
    codes: dict[str, Array] = field(default_factory=dict)
    has_x: bool = True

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
        arrays: dict[str, Any] = {
            key: value[points] for key, value in vars(self).items() if isinstance(value, np.ndarray)
        }
        return replace(self, **arrays, codes={name: own[points] for name, own in self.codes.items()})

    def keys(self, fields: Sequence[str]) -> Array:
        """(p, k) words that the points have for these `fields` and codes."""
        columns = [self.codes[name] if name in self.codes else getattr(self, name) for name in fields]
        return np.column_stack(columns).astype(str)

    def telling_codes(self, fields: Sequence[str], *, by_x: bool = True) -> list[str]:
        """The codes that tell apart points which are alike in `fields`, and in x to three digits."""
        if not self.codes:
            return []
        x = [f"{x:.3g}" if by_x and self.has_x else "" for x in self.x]
        known = np.column_stack([x, self.keys(fields)] if fields else [x])
        kinds = len(np.unique(known, axis=0))
        return [
            name
            for name, own in self.codes.items()
            if len(np.unique(np.column_stack([known, own]), axis=0)) > kinds
        ]

    @property
    def fields(self) -> list[str]:
        """Which of the statistics and the pairs are known."""
        return [name for name in ("statistics", "pairs") if getattr(self, name) is not None]

    @property
    def is_labelled(self) -> bool:
        """Whether the points are named by more than x."""
        return bool(self.fields)

    @property
    def is_symmetric(self) -> Array:
        """(p,) whether a point's two bins may be given in either order."""
        mixed = [name for name, statistic in STATISTICS.items() if len(set(statistic.kinds)) > 1]
        return np.ones(len(self.x), bool) if self.statistics is None else ~np.isin(self.statistics, mixed)

    @property
    def ordered_pairs(self) -> Array:
        """`pairs`, with the lower bin first wherever their order means nothing."""
        assert self.pairs is not None
        return np.where(self.is_symmetric[:, None], np.sort(self.pairs), self.pairs)

    def label(self, point: int) -> str:
        """A point's statistic and pair for a message, with bins counted from 1: ``xip 1-2``."""
        words = [] if self.statistics is None else [self.statistics[point]]
        if self.pairs is not None:
            words.append(
                "-".join(map(str, self.pairs[point] + 1 if self.tracers is None else self.tracers[point]))
            )
        return " ".join(words)

    def sorted_by(self, order: str, source: str) -> Array:
        """The points' indices in an order such as ``pair-statistic-x``, which begins with what changes slowest.

        Statistics run as in `STATISTICS`, unless their names stand as keys. `_DEFAULT_ORDER` fills in the rest.
        """
        first, second = self.ordered_pairs.T
        statistics = [""] * len(first) if self.statistics is None else self.statistics.tolist()
        words = [*order.replace("pair", "bin1-bin2").split("-"), *_DEFAULT_ORDER]
        ranked = list(dict.fromkeys([*words, *STATISTICS, *statistics]))
        keys = dict.fromkeys(
            ["statistic", *statistics], np.array([ranked.index(name) for name in statistics])
        )
        keys |= {"bin1": first, "bin2": second, "gap": second - first, "cross": second != first, "x": self.x}
        if unknown := [word for word in words if word not in keys]:
            raise InputError(
                f"{source}: an order has no key '{unknown[0]}'. {suggest(unknown[0], ['pair', *keys])}"
            )
        return np.lexsort([keys[word] for word in reversed(words)])

    def __str__(self) -> str:
        name = self.name or "x"
        middle = f"{name} at the middle of each band," if self.slack is not None else name
        words = [f"{middle} from {self.x[0]:g} to {self.x[-1]:g}"] if self.has_x else []
        if self.is_labelled:
            words.append(f"labels from {self.label(0)} to {self.label(-1)}")
        if self.codes:
            words.append(f"the labels in {listing(list(self.codes))}")
        return " and ".join(words)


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
