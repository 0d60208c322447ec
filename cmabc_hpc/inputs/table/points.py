"""Finds the data's points in another file. A point is known by its statistic, its two bins and its x.

Whatever of these the file or the data leave unsaid runs in the data's order.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.inputs.table.axes import MOST_LOG10, Axis, counts_up, is_disordered, same_x
from cmabc_hpc.theory.statistics import STATISTICS

#: Within a named pair, x may differ by this share: each catalogue has its own mean separation in a bin.
_MEAN_X = 0.02

Key = tuple[Any, ...]


def _rows_by_key(axis: Axis, fields: Sequence[str]) -> dict[Key, Array]:
    """The rows of each statistic and pair, as far as the labels `fields` tell them apart."""
    if not fields:
        return {(): np.arange(len(axis.x))}
    labels = axis.keys(fields)
    rows: dict[Key, list[int]] = {}
    # No file tells band powers from C_ell by their name.
    for row, key in enumerate(np.where(labels == "bandpowers", "cl", labels).tolist()):
        rows.setdefault(tuple(key), []).append(row)
    return {key: np.array(own) for key, own in rows.items()}


def _nearest(x: Array, wanted: Array) -> Array:
    order = np.argsort(x)
    return order[np.searchsorted((x[order][1:] + x[order][:-1]) / 2, wanted)]


def _match_x(found: Axis, wanted: Axis, kept: Array | None, is_named: bool) -> Array | None:
    """Where `found` has the `wanted` points, when both are of one statistic and pair or name none."""
    length = len(found.x)
    is_uncut = kept is not None and length == len(kept)
    orders = [np.flatnonzero(np.asarray(kept))] if is_uncut else []
    if length == len(wanted.x):
        orders = [np.arange(length)]
    # Where x repeats, it cannot tell one spectrum from another.
    is_unique = found.has_x and len(np.unique(found.x)) == length
    if not (found.has_x and wanted.has_x):
        return None if not orders else np.argsort(found.x)[orders[0]] if is_unique else orders[0]
    if is_unique:
        order = _nearest(found.x, wanted.x)
        # A longer file may reach further than the data, but points between theirs are of a finer binning.
        if orders or (is_named and np.ptp(found.x.argsort().argsort()[order]) < len(order)):
            orders.append(order)
    for order in orders:
        slacks = [slack for slack in (found.part(order).slack, wanted.slack) if slack is not None]
        slack = slacks[0] if len(slacks) == 1 else 0.0
        if is_named and is_unique:
            order, slack = _nearest(found.x, wanted.x), np.maximum(slack, _MEAN_X * np.abs(wanted.x))
        if same_x(found.x[order], wanted.x, slack) and len(np.unique(order)) == len(order):
            return order
    return None


@dataclass(frozen=True, eq=False)
class Points:
    """The points that a file must supply: `size` of them, which the scale cuts `kept` of `uncut`, at `axis`.

    What is not known is None. A file may hold all the points or only those that are kept, and one that names
    them may hold others too.
    """

    size: int | None = None
    kept: Array | None = None
    axis: Axis | None = None
    uncut: Axis | None = None

    @property
    def sizes(self) -> tuple[int, ...]:
        """The lengths that a file without labels may have: uncut, then cut. Empty if any will do."""
        return () if self.size is None else (self.size,) if self.kept is None else (len(self.kept), self.size)

    def admits(self, length: int, labels: Axis | None = None) -> bool:
        """Whether a file with these `labels` may have so many points."""
        return self.size is None or length in self.sizes or bool(self.shared_labels(labels))

    def by_position(self, length: int) -> Array:
        """Where a file that is in the data's order has each of the points."""
        is_uncut = self.kept is not None and length == len(self.kept)
        return np.flatnonzero(np.asarray(self.kept)) if is_uncut else np.arange(length)

    def shared_labels(self, axis: Axis | None) -> list[str]:
        """The codes and fields, other than x, by which both the file's `axis` and the data name their points."""
        if axis is None or (ours := self.axis) is None:
            return []
        fields = self._shared_fields(axis, ours)
        # A code counts only where it is needed, since a column of flags may look like one.
        needed = axis.telling_codes(fields, by_x=ours.has_x) if ours.codes else []
        codes = [
            name for name in needed if name in ours.codes and set(ours.codes[name]) <= set(axis.codes[name])
        ]
        return [*codes, *fields]

    def unmatched_codes(self, axis: Axis | None) -> list[str]:
        """The codes that leave a file's order in doubt: its own, or the data's if it has other labels."""
        if axis is None:
            return []
        shared = self.shared_labels(axis)
        has_others = any(name not in shared for name in axis.fields) and "tracers" not in shared
        ours = self.axis.telling_codes(shared) if self.axis is not None and has_others else []
        return axis.telling_codes(shared) or ours

    @staticmethod
    def _shared_fields(axis: Axis, ours: Axis) -> list[str]:
        fields = ["statistics"] if axis.statistics is not None and ours.statistics is not None else []
        if (
            axis.tracers is not None
            and ours.tracers is not None
            and np.isin(ours.tracers, axis.tracers).all()
        ):
            return [*fields, "tracers"]
        return [*fields, "pairs"] if axis.pairs is not None and ours.pairs is not None else fields

    def _places(self, axis: Axis) -> Array:
        """The file's row for each point, and -1 for all of a statistic and pair that it does not supply."""
        assert self.axis is not None
        fields = self.shared_labels(axis)
        rows, places = _rows_by_key(axis, fields), np.full(len(self.axis.x), -1)
        kept: dict[Key, Array | None] = {(): self.kept}
        if fields and self.uncut is not None and self.kept is not None:
            kept = {key: self.kept[own] for key, own in _rows_by_key(self.uncut, fields).items()}
        for key, points in _rows_by_key(self.axis, fields).items():
            wanted, own = self.axis.part(points), rows.get(key)
            if own is None and ("tracers" in fields or ("pairs" in fields and wanted.is_symmetric.all())):
                own = rows.get((*key[:-2], key[-1], key[-2]))
            if own is None:
                continue
            if (order := _match_x(axis.part(own), wanted, kept.get(key), bool(fields))) is not None:
                places[points] = own[order]
        return places

    def match(self, axis: Axis) -> Array | None:
        """Where a file has each of the points, if it has them all. Its x may be their log10."""
        if self.axis is None or not self.admits(len(axis.x), axis):
            return None
        if not (self.shared_labels(axis) or (axis.has_x and self.axis.has_x)):
            return None
        may_be_log = axis.has_x and np.abs(axis.x).max() <= MOST_LOG10
        for reading in [axis, replace(axis, x=10**axis.x, slack=None)] if may_be_log else [axis]:
            if (places := self._places(reading)).min() >= 0:
                return places
        return None

    def mismatch(self, axis: Axis) -> str:
        """Words for a point of the data that a file does not match."""
        assert self.axis is not None
        if fields := self.shared_labels(axis):
            point = int(self._places(axis).argmin())
            codes = [f"{name} = {own[point]}" for name, own in self.axis.codes.items() if name in fields]
            return f"does not match the data's points of {' '.join([self.axis.label(point), *codes]).strip()}"
        x = axis.x[self.by_position(len(axis.x))]
        point = np.abs(x - self.axis.x).argmax()
        return f"has x = {x[point]:g} at point {point + 1}, where the data have {self.axis.x[point]:g}"

    def stated(self, order: str, axis: Axis | None, length: int, source: str) -> Axis:
        """Label a file's points as the study's ``:order=`` says, in place of any labels of its own."""
        ours = self.axis if length == self.size else self.uncut
        if ours is None or ours.pairs is None or len(ours.x) != length:
            raise InputError(
                f"{source}: an order applies to a file with just the data's points, and needs their "
                "bins. Give those in data.observed, as the columns bin1 and bin2, or set data.statistics."
            )
        labelled = replace(ours.part(ours.sorted_by(order, source)), codes=axis.codes if axis else {})
        if axis is None or not axis.has_x or axis.is_index:
            return labelled
        return replace(labelled, x=axis.x, name=axis.name, slack=axis.slack, has_x=True)

    def _check_numbering(self, axis: Axis, source: str) -> None:
        """Tracers are numbered by their names, so a file that has more or fewer counts them otherwise."""
        ours = self.uncut or self.axis
        assert ours is not None and ours.pairs is not None and axis.pairs is not None
        if (ours.tracers is not None or axis.tracers is not None) and ours.pairs.max() != axis.pairs.max():
            raise InputError(
                f"{source} has {axis.pairs.max() + 1} redshift bins, and the data have {ours.pairs.max() + 1} "
                "under other names. Give both the same bins, or the same names of tracers."
            )

    def _check_statistics(self, source: str) -> None:
        """A file with an order of its own, and no word for its statistics, has them in the usual order."""
        assert self.axis is not None
        if (names := self.axis.statistics) is not None:
            ranks = np.array([[*STATISTICS, name].index(name) for name in names])
            if any((np.diff(ranks[rows]) < 0).any() for rows in _rows_by_key(self.axis, ["pairs"]).values()):
                raise InputError(
                    f"{source} does not say which statistic each point is. Add a column 'statistic'."
                )

    def locate(self, axis: Axis | None, length: int, source: str) -> Array:
        """Return where a file of `length` points has each of these, or refuse it."""
        fields = self.shared_labels(axis)
        has_x = axis is not None and axis.has_x and not (axis.is_index and counts_up(axis.x))
        if axis is not None and self.axis is not None and (fields or (has_x and self.axis.has_x)):
            if "pairs" in fields:
                self._check_numbering(axis, source)
            if (order := self.match(axis)) is not None:
                if fields in (["pairs"], ["tracers"]) and not np.array_equal(order, self.by_position(length)):
                    self._check_statistics(source)
                return order
            repeats = len(fields) < 2 and len(np.unique(axis.x)) < length
            fix = " and, since x repeats, the same order" if repeats else ""
            if self.axis.pairs is not None and self.axis.pairs.any() and length in self.sizes:
                fix += ". If only the order differs, state the file's after its name, as in ':order=x-pair'"
            raise InputError(f"{source} {self.mismatch(axis)}. Both need the same binning{fix}.")
        if axis is not None and self.size is not None and is_disordered(axis.x):
            raise InputError(
                f"{source} has {axis}, which does not rise, and the observation has no x to match it with. "
                "Give x beside y in data.observed, or sort this file by x."
            )
        return self.by_position(length)
