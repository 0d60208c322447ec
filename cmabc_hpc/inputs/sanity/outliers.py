"""Finds a simulation, or one number of it, that cannot belong with the others.

Each test holds its false alarms near `CHANCE` a set, at any number of simulations, for noise that is
correlated, discrete or as heavy-tailed as a log-normal.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.inputs.array_checks import count_step
from cmabc_hpc.inputs.table.axes import is_whole

CHANCE = 1e-4
#: What programs write for a missing value; the last three are HEALPix's, netCDF's and a short integer's.
_MARKS = np.array(
    [
        *(
            sign * size
            for sign in (-1, 1)
            for size in (999.9, 999.99, 9999, 9999.9, 99999, 999999, 1e20, 1e30, 1e99)
        ),
        *(-9.99, -99, -99.9, -99.99, -999, -1.6375e30, 9.96921e36, -32768),
    ]
)
#: These are marks only among numbers that are neither whole nor repeated.
_PLAIN_MARKS = np.array([-1.0, 0.0, 99.0, 999.0])
#: A statistic of numbers that were saved with a few digits is known to this share.
_SAME_STATISTIC = 5e-3
#: The numbers looked at in one step, which bounds the memory.
_BLOCK = 2**20


class Outlier(NamedTuple):
    """`size` is the distance from the others in their standard deviations, where that was measured."""

    member: int
    point: int | None = None
    size: float = np.inf


def sample_points(rows: Array) -> slice:
    """Evenly spread points, enough to judge whole members by."""
    return slice(None, None, -(-rows.shape[1] // max(_BLOCK // len(rows), 50)))


def is_discrete(rows: Array) -> bool:
    """Whether these are counts in some unit, among which zeros and ties are natural."""
    rows = rows[:20, :200]
    values = rows[(rows != 0) & (np.ptp(rows, axis=1, keepdims=True) > 0) & ~np.isin(rows, _MARKS)]
    return is_whole(values) or count_step(rows) > 0 or len(np.unique(values)) < 0.9 * len(values)


def _distance(values: Array, others: Array, floor: Array | float) -> Array:
    """In standard deviations of `others`: the less of that in y and in ln y, where heavy tails are light."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        linear = np.abs(values - others.mean(axis=0)) / np.maximum(others.std(axis=0, ddof=1), floor)
        logs, other_logs = (np.log(np.where(part > 0, part, np.nan)) for part in (values, others))
        return np.fmin(
            np.nan_to_num(linear), np.abs(logs - other_logs.mean(axis=0)) / other_logs.std(axis=0, ddof=1)
        )


def _step(rows: Array) -> float:
    """The least scatter that counts can be known to have: their smallest step."""
    if step := count_step(rows):
        return step
    return float(np.median(np.diff(np.unique(rows[:20, :200])))) if is_discrete(rows) else 0.0


def flat_member(rows: Array) -> Outlier | None:
    """A member with one value at all its points, as an array has before it is filled."""
    count, size = rows.shape
    flat = np.flatnonzero(np.ptp(rows, axis=1) == 0)
    if size < 3 or not 0 < len(flat) < count:
        return None
    if is_discrete(rows):
        # Small counts may all be zero, but then some of the others' are too.
        others = np.delete(rows, flat, axis=0)
        shares = ((others == rows[flat[0]]).sum(axis=0) + 1) / (len(others) + 1)
        if np.log(shares).sum() > np.log(CHANCE**2) and np.median(np.abs(others - rows[flat[0], 0])) < 10:
            return None
    return Outlier(int(flat[0]))


def marked_cell(rows: Array, others: Array | None = None) -> Outlier | None:
    """A cell such as -999 that is far from the rest of its point: in `rows`, or in `others` if given."""
    reference = rows if others is None else others
    marks = _MARKS if is_discrete(reference) else np.concatenate([_MARKS, _PLAIN_MARKS])
    marks = np.concatenate([marks, marks[np.abs(marks) < 1e38].astype(np.float32)])
    is_mark = np.isin(rows, marks)
    for point in np.flatnonzero(is_mark.any(axis=0))[:1000]:
        member = int(is_mark[:, point].argmax())
        value, rest = rows[member, point], reference[~np.isin(reference[:, point], marks), point]
        if not len(rest):
            continue
        gap = abs(value - rest.mean())
        is_far = gap > max(abs(value), abs(rest.mean())) / 2 and gap > 6 * rest.std() * np.sqrt(2)
        # One or two others tell nothing of the scatter, but zeros that come in numbers are no chance.
        if is_far and (value != 0 or len(rest) > 2 or np.count_nonzero(rows[member] == 0) > 2):
            return Outlier(member, int(point))
    return None


def mean_member(rows: Array) -> Outlier | None:
    """A member that is the mean of the others; one or two of those may be their standard deviation or so."""
    rows = rows[:, sample_points(rows)]
    members, step = np.arange(len(rows)), _step(rows)
    for _ in range(min(3, len(rows) - 2) if rows.shape[1] > 2 else 0):
        part = rows[members]
        part = part[:, np.ptp(part, axis=0) > 0]
        if part.shape[1] < 3:
            return None
        spread = part.std(axis=0)
        offsets = np.abs(part - part.mean(axis=0))
        distances = np.sqrt(np.mean((offsets / spread) ** 2, axis=1))
        nearest, second = np.argsort(distances)[:2]
        chance = np.log(np.clip(np.maximum(offsets[nearest], step) / spread, 1e-9, 1)).sum() + np.log(
            len(part)
        )
        # Where the points move together, one member may lie near the middle of all; but not 50 times nearer.
        if chance < np.log(CHANCE**2) and 50 * distances[nearest] < distances[second]:
            return Outlier(int(members[nearest]))
        members = np.delete(members, distances.argmax())
    return None


def summary_member(rows: Array) -> tuple[int, str] | None:
    """A first or last member that is another statistic of the others, and the name of that."""
    rows = rows[:, sample_points(rows)]
    count, size = rows.shape
    for member in (count - 1, 0) if count > 2 and size > 3 and not is_whole(rows) else ():
        line, others = rows[member], np.delete(rows, member, axis=0)
        spreads = [others.std(axis=0, ddof=lost) for lost in (0, 1)]
        statistics = [("standard deviation", spread) for spread in spreads]
        statistics += [("variance", spread**2) for spread in spreads]
        statistics += [("standard error", spreads[1] / np.sqrt(count - 1)), ("sum", others.sum(axis=0))]
        for name, values in statistics:
            if (np.abs(line - values) < _SAME_STATISTIC * np.minimum(np.abs(values), 1e3 * spreads[0])).all():
                return member, name
        if (
            not is_discrete(others)
            and (np.abs(line - np.median(others, axis=0)) < _SAME_STATISTIC * spreads[0]).all()
        ):
            return member, "median"
    return None


def far_member(rows: Array) -> Outlier | None:
    """A member that is far from the others at most points."""
    rows = rows[:, sample_points(rows)]
    count, size = rows.shape
    if count < 3:
        return None
    ranks = np.abs(rows - np.median(rows, axis=0)).argsort(axis=0).argsort(axis=0).mean(axis=1)
    # Several strays must not hide each other.
    order = np.argsort(ranks)
    core = rows[order[: count - max(1, count // 4)]]
    suspects = order[len(core) :]
    sizes = np.median(_distance(rows[suspects], core, _step(rows)), axis=1)
    # Without a mean there is no logarithm to tame a heavy tail, so a heavier one is allowed for.
    most_freedom = 5 if np.mean((core > 0).all(axis=0)) > 0.5 else 3
    freedom = np.clip((len(core) - 1) * min(size / 3, 3), 1, most_freedom)
    if sizes.max() > 1.5 * (count / CHANCE) ** (1 / freedom):
        return Outlier(int(suspects[sizes.argmax()]), size=float(sizes.max()))
    return None


def far_cell(rows: Array) -> Outlier | None:
    """A cell that is further from the rest of its point than even Student's t of three degrees allows."""
    count, size = rows.shape
    magnitudes = np.abs(rows).ravel()
    if rows.size > 5 and magnitudes.max() > 1e5 * np.partition(magnitudes, -2)[-2] > 0:
        return Outlier(*divmod(int(magnitudes.argmax()), size))
    if count < 3:
        return None
    limit, step = (2 * rows.size / CHANCE) ** (1 / min(count - 2, 3)), _step(rows)
    for start in range(0, size, width := max(_BLOCK // count, 1)):
        block = np.sort(rows[:, start : start + width], axis=0)
        for ends, others in ((block[0], block[1:]), (block[-1], block[:-1])):
            sizes = np.where(np.ptp(others, axis=0) > 0, _distance(ends, others, step), 0)
            if sizes.max() > limit:
                point = int(sizes.argmax())
                return Outlier(
                    int((rows[:, start + point] == ends[point]).argmax()), start + point, sizes.max()
                )
    return None
