"""The bins and ranges of a statistic's points: from their file, or else from the keys of ``[data]``."""

from __future__ import annotations

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.inputs.study.data_settings import DataSettings, for_statistic
from cmabc_hpc.theory.statistics.base import Statistic

#: How far, in widths of its bin, a stated centre may lie outside the span from the geometric centre to the
#: mean over the area. Masks and weights move it by a few hundredths.
_OFF_CENTRE = 0.1

#: Log-spaced centres show their spacing this well even when printed with four digits.
_ROUNDING = 2e-3


class MissingKey(InputError):
    """The study has to say what the file does not."""


def is_log_spaced(centres: Array) -> bool:
    """Whether three or more rising centres have even steps in their logarithm."""
    steps = np.diff(np.log(centres))
    return len(steps) > 1 and bool(np.ptp(steps) < _ROUNDING)


def study_edges(statistic: Statistic, settings: DataSettings, count: int | None) -> Array | None:
    """The edges that the study gives. A range has `data.points` bins, or else `count`."""
    if edges := for_statistic(getattr(settings, f"{statistic.axis}_edges"), statistic.name):
        return np.array(edges)
    if not (span := for_statistic(getattr(settings, f"{statistic.axis}_range"), statistic.name)):
        return None
    if not (count := for_statistic(settings.points, statistic.name) or count):
        raise InputError(
            f"data.points is missing. Give the number of bins of {statistic.name} for each pair."
        )
    return np.geomspace(span[0], span[1], count + 1)


def ask_for_edges(statistic: Statistic, source: str) -> MissingKey:
    """Return the error that tells which key of ``[data]`` gives a statistic's bins."""
    axis = statistic.axis
    example = "[0.5, 300], in arcmin," if axis == "theta" else "[100, 1500]"
    return MissingKey(
        f"{source} does not give the bin edges of {statistic.name}. Give their span, as in data.{axis}_range = "
        f"{example} if they are log-spaced, or else all of them in data.{axis}_edges."
    )


def place_in_bins(
    x: Array, pairs: Array, edges: Array, statistic: Statistic, settings: DataSettings, source: str
) -> tuple[Array, Array]:
    """Return each point's edges, or refuse edges that cannot be those of these points. `pairs` are `in_order`."""
    axis = statistic.axis
    is_listed = bool(for_statistic(getattr(settings, f"{axis}_edges"), statistic.name))
    index = (np.searchsorted(edges, x * (1 + 1e-9)) - 1).clip(0, len(edges) - 2)
    lower, upper = edges[index], edges[index + 1]
    if is_listed:
        wrong = (x < lower * (1 - 1e-9)) | (x > upper)
    else:
        width = np.log(edges[1] / edges[0])
        slack = np.exp(max(_OFF_CENTRE * width, _ROUNDING))
        mean = 2 / 3 * (upper**3 - lower**3) / (upper**2 - lower**2)
        wrong = (x < np.sqrt(lower * upper) / slack) | (x > mean * slack)
        if is_log_spaced(centres := np.unique(x)):
            wrong[0] |= abs(np.log(centres[-1] / centres[0]) / (len(centres) - 1) - width) > _ROUNDING
    firsts = np.unique(np.column_stack([pairs, index]), axis=0, return_index=True)[1]
    wrong |= ~np.isin(np.arange(len(x)), firsts)
    if wrong.any():
        point = wrong.argmax()
        advice = (
            "Each point of a pair needs a bin of its own."
            if is_listed
            else f"Correct the range, give the number of bins in data.points if the file lacks some, or list "
            f"them in data.{axis}_edges."
        )
        raise InputError(
            f"data.{axis}_{'edges' if is_listed else 'range'} does not fit {source}: with {len(edges) - 1} bins "
            f"from {edges[0]:g} to {edges[-1]:g}, the {statistic.name} at {x[point]:.4g} would be the bin from "
            f"{lower[point]:.4g} to {upper[point]:.4g}. {advice}"
        )
    return lower, upper


def angular_range(
    statistic: Statistic, settings: DataSettings, stored: tuple[float, float] | None, source: str
) -> tuple[float, float]:
    """The range in arcmin over which a statistic integrates the correlation functions."""
    given = for_statistic(settings.theta_range, statistic.name)
    if stored and given and not np.allclose(stored, given, rtol=_ROUNDING):
        raise InputError(
            f"data.theta_range = [{given[0]:g}, {given[1]:g}], but {source} gives its {statistic.name} the "
            f"range [{stored[0]:g}, {stored[1]:g}]. Set it to that."
        )
    if not (found := stored or given):
        raise MissingKey(
            f"{source} does not give the angular range of its {statistic.name}. Give the one that they were "
            "measured over, in arcmin, as in data.theta_range = [0.5, 300]."
        )
    low, high = found
    if statistic.axis == "ell":
        room = {"centred": 1, "inside": 2, "none": 0}[settings.apodisation] * settings.apodisation_width
        if np.log(high / low) < room:
            raise InputError(
                "data.theta_range is too narrow for its two ramps. Lower data.apodisation_width."
            )
    return low, high
