"""Holds the user's files against the prepared model: the order of their points, and a covariance's size."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.core.notes import Note
from cmabc_hpc.inputs.input_file import InputFile
from cmabc_hpc.inputs.load import points_of
from cmabc_hpc.inputs.observation import is_survey_file
from cmabc_hpc.inputs.study.identity import covariance_name
from cmabc_hpc.inputs.table.axes import Axis
from cmabc_hpc.inputs.table.points import Points
from cmabc_hpc.methods.problem import Problem

#: No data vector is so much smaller than its error bars.
_SWAMPED = 300
#: The Gaussian covariance of more points is not worth its time and memory for a check alone.
_MOST_POINTS = 3000
#: Pairs by rows of the triangle, by its columns (CosmoSIS, GLASS), by diagonals (healpy), and with autos first.
_PAIR_ORDERS = ("pair", "bin2-bin1", "gap-bin1", "cross-pair")
#: The share by which a sound file's shape may differ from the model's, at another cosmology or survey depth.
_MODEL_ERROR = 0.2
#: No one point counts for more in a chi-square.
_MOST_MISFIT = 25
#: The fall in chi-square that another order must bring. `benchmarks/files_order.py` counts the false alarms.
_GAIN = 30


class Moments(NamedTuple):
    """What a file gives at the points: a mean with its squared error, variances from `n_s` draws, or both."""

    ref: InputFile
    mean: Array | None = None
    mean_error: Array | None = None
    variances: Array | None = None
    n_s: float = np.inf


def _common_orders(statistics: list[str]) -> Iterator[str]:
    for statistic in (
        ("statistic", "-".join(statistics), "-".join(statistics[::-1])) if statistics[1:] else ("",)
    ):
        for form in ("{0}-{1}-x", "{1}-{0}-x", "{0}-x-{1}", "x-{0}-{1}"):
            yield from (form.format(statistic, pair).replace("--", "-").strip("-") for pair in _PAIR_ORDERS)


def _misfits(file: Moments, own: Array, points: Array, mean: Array, variances: Array | None) -> Array:
    """(terms, points) of the chi-square, if the file's values `own` belong to `points`. Any scale is allowed."""
    terms = []
    if file.mean is not None and file.mean_error is not None:
        scale = np.sqrt(file.mean_error[own] + (_MODEL_ERROR * file.mean[own]) ** 2)
        found, expected = file.mean[own] / scale, mean[points] / scale
        terms.append((found - expected * max(float(found @ expected), 0) / (expected @ expected)) ** 2)
    if file.variances is not None and variances is not None:
        ratio, freedom = np.log(file.variances[own] / variances[points]), file.n_s - 1
        terms.append((ratio - np.median(ratio)) ** 2 / (2 / freedom + 3 / freedom**2 + _MODEL_ERROR**2))
    return np.minimum(np.nan_to_num(terms, nan=1.0), _MOST_MISFIT)


def better_order(file: Moments, points: Points, mean: Array, variances: Array | None) -> str | None:
    """Return the order in which the file best fits the model's `mean` and `variances`, if it is far better."""
    assert points.axis is not None
    statistics = (
        [] if points.axis.statistics is None else list(dict.fromkeys(points.axis.statistics.tolist()))
    )
    best, best_gain = None, float(_GAIN)
    # The file may have been cut before or after it was put in its order.
    for axis in filter(None, (points.uncut, points.axis)):
        rows = points.by_position(len(axis.x))
        point_of = np.full(len(axis.x), -1)
        point_of[rows] = np.arange(len(rows))
        if file.ref.order is not None:
            rows = np.argsort(axis.sorted_by(file.ref.order, file.ref.key))[rows]
        for order in _common_orders(statistics):
            belongs = point_of[axis.sorted_by(order, "")[rows]]
            own = np.flatnonzero(belongs >= 0)
            if not (moved := belongs[own] != own).any():
                continue
            with np.errstate(all="ignore"):
                as_read, other = (_misfits(file, own, at, mean, variances) for at in (own, belongs[own]))
            if not other.size:
                return None
            # The other order must remove most of the excess, and gain more where the model fits badly anyway.
            gain = (as_read - other).sum() / max(other.mean(), 1)
            if gain > best_gain and 2 * (other[:, moved] - 1).sum() < (as_read[:, moved] - 1).sum():
                best, best_gain = order, gain
    return best


def _order_warning(ref: InputFile, order: str, axis: Axis, is_lensing: bool) -> str:
    start = list(dict.fromkeys(axis.label(row) for row in axis.sorted_by(order, "")))[:4]
    fix = f"add ':order={order}' to the file's name, and to that of any other file in that order"
    if ref.key == "data.observed" and not is_lensing:
        # Any other model gives its points by position, whatever they are called.
        fix = "save it in the model's order"
    return (
        f"{ref.key}: {ref.path.name} fits the model far better with its points in another order "
        f"({', '.join(start)}, ...). If they are in it, {fix}; or correct its labels."
    )


def _runs_against(one: Array, other: Array) -> bool:
    """Whether one falls as the other rises, over a wide range."""
    if len(one) < 4 or min(one.min(), other.min()) <= 0:
        return False
    logs = np.log([one, other])
    return bool(np.ptp(logs, axis=1).min() > np.log(5) and np.corrcoef(logs)[0, 1] < -0.9)


def inverse_warnings(name: str, variances: Array, signal: Array) -> list[str]:
    """Warn of a covariance whose size does not suit the data's `signal`, above all if its inverse's does."""
    variances, signal = variances[signal > 0], signal[signal > 0]
    if len(signal) < 3:
        return []
    error, of_inverse = (np.median(variances**power / signal) for power in (0.5, -0.5))
    # As given, the data would be no detection at all; or be most precise where they are largest, to 0.3%.
    is_odd = np.sum(signal**2 / variances) < 1 or (error < 3e-3 and _runs_against(variances, signal))
    if is_odd and (of_inverse < min(error / 10, 3) or 10 * error < of_inverse < 1):
        fix = "It looks like an inverse covariance, or precision matrix. Give the covariance itself."
    elif error > _SWAMPED:
        fix = "Check that it is a covariance, in the data's units squared, and not its inverse."
    else:
        return []
    return [f"{name} gives error bars of {error:.3g} times the data. {fix}"]


def _expected_variances(problem: Problem) -> Array | None:
    """Variances that are known to be in the data's order."""
    model, guide = problem.model, problem.study.covariance.guide
    if problem.data.published is not None:
        return problem.data.published.variances
    if "gaussian" not in model.covariance_names:
        return None
    if guide in (None, "gaussian") and problem.guide is not None:
        return problem.guide.variances
    with suppress(InputError):
        return model.covariance("gaussian").variances if problem.size <= _MOST_POINTS else None
    return None


def _inverse_guide_warnings(problem: Problem) -> list[str]:
    """A guide may have any scale, so only its shape beside that of the noise gives an inverse away."""
    choice, rows = problem.study.covariance.guide, problem.data.simulations
    noises = [truth.variances for truth in problem.truths.values()]
    if rows is not None and len(rows) > 4:
        noises.append(rows.var(axis=0))
    # `infer` has a guide that the study does not name, and a model without a covariance of its own.
    is_users = isinstance(choice, InputFile) or not (
        choice or problem.model.covariance_names or problem.data.published
    )
    if not (is_users and problem.guide and noises and _runs_against(problem.guide.variances, noises[0])):
        return []
    name = f"covariance.guide: {choice}" if choice else "the guide"
    return [
        f"{name} is smallest where the noise is largest, as an inverse covariance is. Give the covariance itself."
    ]


def file_warnings(problem: Problem) -> list[Note]:
    """Return warnings of files that seem to be in another order, or to hold an inverse covariance."""
    if survey := problem.survey_alone:
        problem = replace(survey, true_mean=problem.true_mean[: survey.size])
    study, data, mean = problem.study, problem.data, problem.true_mean
    if not np.isfinite(mean).all():
        return []
    signal = np.abs(mean) if data.observed is None else np.maximum(np.abs(mean), np.abs(data.observed))
    files, warnings = [], []
    for ref in study.covariance.truth:
        if isinstance(ref, InputFile) and (truth := problem.truths.get(covariance_name(ref))):
            files.append(Moments(ref, variances=truth.variances))
            warnings += inverse_warnings(f"{ref.key}: {ref}", truth.variances, signal)
    if published := problem.truths.get("published"):
        warnings += inverse_warnings("the observation's covariance", published.variances, signal)
    source, rows = study.covariance.simulations, data.simulations
    if source and rows is not None and not source.path.is_dir():
        variances = rows.var(axis=0, ddof=1)
        files.append(Moments(source, rows.mean(axis=0), variances / len(rows), variances, len(rows)))
    noise = files[0].variances if files else None
    if isinstance(guide := study.covariance.guide, InputFile) and problem.guide is not None:
        files.append(Moments(guide, variances=problem.guide.variances))
    if not warnings:
        warnings += _inverse_guide_warnings(problem)
    table = study.data.observed if study.data.observed and not is_survey_file(study.data.observed) else None
    if (files or table) and (points := points_of(data, study)).axis and points.axis.pairs is not None:
        expected = _expected_variances(problem)
        if table and data.observed is not None:
            files.insert(0, Moments(table, data.observed, expected if noise is None else noise))
        for file in files:
            if order := better_order(file, points, mean, expected):
                warnings.append(_order_warning(file.ref, order, points.axis, study.model.kind == "lensing"))
    return [Note.warning(text) for text in warnings]
