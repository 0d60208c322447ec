"""Turns a likelihood of any form into one data point, by way of its peak.

With q = -2 ln L, the point sqrt(q - floor) with the datum 0 and the known variance 1 has just that likelihood.
The floor must lie below every q that the prior allows, and close to the least, or the fit would seem poor.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.core.streams import stream
from cmabc_hpc.stats.priors import Prior

#: The floor lies so far below the least q that is found. That allows for an early end, and rounds the root's kink.
_MARGIN = 2.0

#: Draws from the prior that may give a better start, and the step of derivatives over the prior's width.
_DRAWS, _STEP = 15, 1e-4

#: The descent ends when so many steps together lower q by less than this.
_IDLE_STEPS, _NEGLIGIBLE, _MOST_STEPS = 3, 0.05, 100


def find_floor(chi_squares: Callable[[Array], Array], start: Array, prior: Prior) -> float:
    """Return the floor of `chi_squares`, which maps (n, d) points to q, and has a value at `start`."""
    from scipy.optimize import minimize

    inward = np.where(start < prior.lower + prior.width / 2, 1, -1)
    points = np.vstack([start, prior.draw(_DRAWS, rng=stream("peak"))])
    first = chi_squares(np.vstack([points, start + np.diag(0.01 * inward * prior.width)]))
    # An outside likelihood ignores most of a survey's parameters.
    matters, seen = first[len(points) :] != first[0], [float(np.nanmin(first))]
    best = points[np.nanargmin(first[: len(points)])]

    def value_and_slopes(unit: Array) -> tuple[float, Array]:
        steps = np.where(unit + _STEP <= 1, _STEP, -_STEP)
        theta = np.tile(best, (1 + len(unit), 1))
        theta[:, matters] = prior.lower[matters] + prior.width[matters] * np.vstack(
            [unit, unit + np.diag(steps)]
        )
        values = chi_squares(theta.clip(prior.lower, prior.upper))
        if np.isnan(values[0]):
            return float(np.nanmax(first)) + 1, np.zeros(len(unit))
        seen.append(float(np.nanmin(values)))
        return values[0], np.nan_to_num((values[1:] - values[0]) / steps)

    progress: list[float] = []

    def stop_when_idle(_: Array) -> None:
        progress.append(min(seen))
        if len(progress) > _IDLE_STEPS and progress[-1 - _IDLE_STEPS] - progress[-1] < _NEGLIGIBLE:
            raise StopIteration

    if matters.any():
        unit = ((best - prior.lower) / prior.width)[matters]
        minimize(
            value_and_slopes,
            unit,
            jac=True,
            method="L-BFGS-B",
            bounds=[(0, 1)] * len(unit),
            callback=stop_when_idle,
            options={"maxfun": _MOST_STEPS, "maxls": 8},
        )
    return min(seen) - _MARGIN
