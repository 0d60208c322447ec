"""Sanity checks, on numbers from files and from a notebook alike.

What is certainly wrong is refused. What is only most unlikely gets a warning.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.core.notes import Note
from cmabc_hpc.inputs.array_checks import may_coincide
from cmabc_hpc.inputs.data import Data
from cmabc_hpc.inputs.sanity import outliers
from cmabc_hpc.inputs.sanity.guide import vet_guide
from cmabc_hpc.inputs.table.axes import is_disordered
from cmabc_hpc.stats.covariances import Covariance

#: Another cosmology changes a spectrum by less: sigma_8 = 1 for 0.6 gives 3.6. A lost 2 pi changes it by more.
_OTHER_SCALE = 4
#: A noisy observation is never so much smaller than its noise, at most points.
_SWAMPED = 300
#: In error bars. The jackknife's mean differs from the observation by the estimator's bias, which is less.
_JACKKNIFE_BIAS = 0.2


def _cell(data: Data, rows: Array, odd: outliers.Outlier) -> str:
    assert odd.point is not None
    value, others = rows[odd.member, odd.point], np.median(np.delete(rows[:, odd.point], odd.member))
    return f"{_point(data, odd.point)} is {value:g}, and the others have about {others:.3g}"


def _point(data: Data, index: int) -> str:
    number = index if data.kept is None else np.flatnonzero(data.kept)[index]
    return f"point {number + 1}" + ("" if data.x is None else f" (x = {data.x[index]:g})")


def _strays(data: Data, rows: Array) -> list[str]:
    source, member = data.labels.simulations, data.labels.member
    harm = "which distorts the error bars"
    if odd := outliers.flat_member(rows):
        message = (
            f"{source}: {member(odd.member)} is {rows[odd.member, 0]:g} at every point, as if it was never filled, "
            f"{harm}. Remove it."
        )
        if outliers.is_discrete(rows):
            return [message]
        raise InputError(message)
    if odd := outliers.marked_cell(rows):
        message = (
            f"{source}: in {member(odd.member)}, {_cell(data, rows, odd)}. It looks like the mark of a missing "
            f"value, {harm}. Repair it, or remove that simulation."
        )
        if abs(rows[odd.member, odd.point]) <= 1:
            return [message]
        raise InputError(message)
    mean = outliers.mean_member(rows)
    if summary := (mean.member, "mean") if mean else outliers.summary_member(rows):
        raise InputError(
            f"{source}: {member(summary[0])} is the {summary[1]} of the others, and no simulation, {harm}. Remove "
            "it, and any other summary of them."
        )
    odd = outliers.far_member(rows)
    if not odd and len(rows) < 5 and data.observed is not None:
        # Among so few, the observation helps to tell which one strays.
        odd = outliers.far_member(np.vstack([rows, data.observed]))
    if odd and odd.member < len(rows):
        return [
            f"{source}: {member(odd.member)} lies {odd.size:,.0f} standard deviations from the others at a typical "
            f"point, {harm}. If it is no simulation like them, remove it."
        ]
    if odd := outliers.far_cell(rows):
        return [
            f"{source}: in {member(odd.member)}, {_cell(data, rows, odd)}, {harm}. If it is a slip, repair it or "
            "remove that simulation."
        ]
    return []


def _misfit(observed: Array, mean: Array) -> float:
    """The factor between the two at a typical point, whichever is larger."""
    return float(np.exp(np.median(np.abs(np.log(np.abs(mean / observed))))))


def _scale(data: Data, observed: Array, rows: Array, scale: float) -> list[str]:
    """Simulations need not have the observation's mean, or any; but one that they do have must be like it."""
    mean, spread = rows.mean(axis=0), rows.std(axis=0, ddof=1)
    if (usable := (observed != 0) & (mean != 0) & (spread > 0)).mean() <= 0.5:
        return []
    observed, mean, spread = observed[usable], mean[usable], spread[usable]
    source = data.labels.simulations
    fix = (
        "The error bars follow their scatter, so both need the same units and the same order of points. For counts "
        "in another area, set covariance.scale."
    )
    # The scatter of few simulations, at few points, may be small by chance.
    freedom = min((len(rows) - 1) * min(len(mean) / 3, 3), 8)
    has_mean = np.median(np.abs(mean) / spread) > max(3, 3000 ** (1 / max(freedom, 1)))
    order = np.argsort(x) if data.x is not None and is_disordered(x := data.x[usable]) else slice(None)
    if has_mean and _misfit(observed, mean) - 1 > 5 * (_misfit(observed[order], mean) - 1):
        raise InputError(
            f"{source} fits {data.labels.observed} only once that is sorted by x. Sort the observation by x."
        )
    # Counts grow with the area, as their variance does.
    if has_mean and min(_misfit(observed, mean), _misfit(observed, scale * mean)) > _OTHER_SCALE:
        low, middle, high = np.quantile(mean / observed, [0, 0.5, 1])
        span = f" ({low:.3g} to {high:.3g}, from point to point)" if high - low > abs(middle) else ""
        return [f"{source}: the simulations are {middle:.3g} times the observation{span}. {fix}"]
    if (ratio := np.median(spread / np.abs(observed))) * np.sqrt(scale) > _SWAMPED and len(mean) > 2:
        return [f"{source}: the simulations scatter by {ratio:.3g} times the observation. {fix}"]
    return []


def _resampled(data: Data, observed: Array, rows: Array, guide: Covariance | None) -> list[str]:
    """Jackknife samples have the observation as their mean, which independent simulations miss by chance."""
    count, spread = len(rows), rows.std(axis=0, ddof=1)
    if count < 3 or not spread.all() or may_coincide(rows):
        return []
    offset = np.sqrt(count * np.mean(((rows.mean(axis=0) - observed) / spread) ** 2))
    # Points that move together may all come near by chance, so they count as fewer.
    white = ((rows - rows.mean(axis=0)) / spread)[:200, outliers.sample_points(rows)]
    independent = np.sum(white**2) ** 2 / np.sum((white @ white.T) ** 2)
    if offset > min(_JACKKNIFE_BIAS, outliers.CHANCE ** (1 / independent)):
        return []
    factor = (count - 1) ** 2 / count
    # Simulations whose mean was made the observation have the variances of a guide from theory.
    if guide is not None and 1 / np.sqrt(factor) < np.median(spread**2 / guide.variances) < 2:
        return []
    return [
        f"{data.labels.simulations}: their mean equals the observation, so they look like jackknife samples. If "
        f"they are, error bars are {np.sqrt(factor):.2g} times too small: set covariance.scale = {factor:.4g}, or "
        "give independent simulations. Bootstrap samples, or an observation made from their mean, need no change."
    ]


def _beside_observation(data: Data, observed: Array, rows: Array, scale: float) -> list[str]:
    # An exact 0 or -1 is natural in an observation that was typed in, or made without noise.
    if (
        (odd := outliers.marked_cell(observed[None], rows))
        and abs(value := observed[odd.point]) > 1
        and value != 99
    ):
        assert odd.point is not None
        raise InputError(
            f"{data.labels.observed}: {_point(data, odd.point)} is {value:g}, and the simulations have about "
            f"{np.median(rows[:, odd.point]):.3g}. It looks like the mark of a missing value. Repair it, or leave "
            "that point out."
        )
    warnings = _scale(data, observed, rows, scale)
    same = (rows == observed).all(axis=1)
    if same.any() and not may_coincide(rows):
        warnings.append(
            f"the observation is also one of the simulations ({data.labels.member(int(same.argmax()))}). Error "
            "bars assume that the two are independent, so leave it out of them."
        )
    return warnings


def check_filled(rows: Array, source: str, members: Sequence[str]) -> None:
    """Refuse a row that was never filled, or a mark such as -999, among rows that may differ in any other way."""
    if (odd := outliers.flat_member(rows)) and not outliers.is_discrete(rows):
        raise InputError(
            f"{source}: {members[odd.member]} is {rows[odd.member, 0]:g} at every point, as if it was never "
            "filled. Fill it, or remove it from both files of the grid."
        )
    if (odd := outliers.marked_cell(rows)) and (value := rows[odd.member, odd.point]) not in (-1, 0, 99, 999):
        raise InputError(
            f"{source}: {members[odd.member]} has {value:g}, which looks like the mark of a missing value. Repair "
            "it, or remove that one from both files of the grid."
        )


def vet(
    data: Data, guide: Covariance | None = None, guide_name: str = "guide", scale: float = 1.0
) -> tuple[Note, ...]:
    """Return the warnings that the simulations and the guide deserve, or raise InputError.

    `scale` is the observation's covariance over a simulation's.
    """
    warnings = []
    if (rows := data.simulations) is not None:
        warnings += _strays(data, rows)
        if data.observed is not None:
            warnings += _beside_observation(data, data.observed, rows, scale)
        if data.observed is not None and scale == 1:
            warnings += _resampled(data, data.observed, rows, guide)
    if guide is not None:
        warnings += vet_guide(guide, data, guide_name)
    return tuple(map(Note.warning, warnings))
