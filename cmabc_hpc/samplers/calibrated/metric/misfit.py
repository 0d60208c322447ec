"""Holds a residual against the noise that the metric has measured."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.samplers.calibrated.metric.metric import Metric


class Misfit(NamedTuple):
    """A residual's mean square over that of the noise, and the independent points in that ratio.

    The second is tr(C)^2 / tr(C^2) of the noise, erring low where the simulations can hardly tell.
    """

    ratio: float
    points: float


def _independent_points(examples: Array, count: float) -> float:
    gram, size = examples @ examples.T, examples.shape[1]
    trace, squares = np.trace(gram) / count, np.vdot(gram, gram) / count**2
    if count < 2.5 or not trace:
        return min(size, 3)
    unbiased = count**2 / ((count - 1) * (count + 2)) * (squares - trace**2 / count)
    return float(np.clip(trace**2 / max(unbiased, 1e-300) * count / (count + 4), 1, size))


def misfit(residual: Array, metric: Metric) -> Misfit:
    """Compare the (p,) `residual` with all the noise."""
    white, examples, known = metric.compared(residual[None])
    expected = np.vdot(examples, examples) + np.vdot(known, known)
    rows = metric.probe_rows()
    points = _independent_points(examples[rows], float(metric.folds.counts[rows].sum()))
    return Misfit(float(np.vdot(white, white) / (expected or white.size)), points)


def leftover(residual: Array, slopes: Array, metric: Metric, name: str) -> Misfit | None:
    """Compare what no change along the (d, p) `slopes` can remove with the same of the parts called `name`.

    None if there is no such part, or the slopes leave no room.
    """
    is_named = np.array([part.name == name for part in metric.estimated])[metric.folds.parts]
    if not is_named.any() or len(residual) <= len(slopes):
        return None
    white, examples, _ = metric.compared(np.vstack([residual, slopes]))
    span = np.linalg.qr(white[1:].T).Q
    rest, examples = (rows - rows @ span @ span.T for rows in (white[0], examples))
    rows = metric.probe_rows()[is_named[metric.probe_rows()]]
    points = _independent_points(examples[rows], float(metric.folds.counts[rows].sum()))
    ratio = rest @ rest / (np.sum(examples[is_named] ** 2) or np.inf)
    return Misfit(float(ratio), min(points, len(residual) - len(slopes)))
