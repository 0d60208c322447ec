"""Derivatives by finite differences, with steps that follow the model's response and not the prior's width."""

from __future__ import annotations

from collections.abc import Callable, Generator
from typing import TypeVar

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.stats.priors import Prior

Value = TypeVar("Value")

#: A computation that yields rows of parameters and is sent the model's means, so that whoever drives it
#: decides where the model runs.
Calling = Generator[Array, Array, Value]

#: The step that is tried first, over the prior's scale. Each rung of the ladder is `_RATIO` times shorter.
_FIRST_STEP, _RATIO = 3e-3, 4.0

#: The rungs of each round. Longer steps serve a model that jitters, and shorter ones a very wide prior.
_ROUNDS = ((0, 1), (-3, -2, -1, 2, 3), (4, 5, 6, 7), (8, 9, 10, 11), (12, 13, 14, 15), (16, 17, 18, 19))

#: Slopes on two neighbouring rungs that differ by under the first share are exact enough for any error bar.
#: Three within the second agree by more than chance, so a growing difference further down is the model's noise.
_CONVERGED, _MEANINGFUL = 1e-4, 0.03


def drive(calls: Calling[Value], mean: Callable[[Array], Array]) -> Value:
    """Run a computation to its end, with `mean` as the model."""
    try:
        theta = next(calls)
        while True:
            theta = calls.send(mean(theta))
    except StopIteration as end:
        return end.value


def steps_for_change(white_slopes: Array, change: float, longest: Array) -> Array:
    """Return the steps that move whitened data by `change`, given (d, p) slopes from a point nearby.

    A step near the noise is short on the scale of the posterior, and far above a model's rounding.
    """
    return 1 / np.maximum(1 / longest, np.linalg.norm(white_slopes, axis=1) / change)


def _best_rung(slopes: dict[int, Array], units: Array) -> tuple[int, bool]:
    """Return the rung whose slope differs least from the next one's, and whether to look no further."""
    rungs = sorted(slopes)
    scaled = np.array([slopes[rung] for rung in rungs]) / units
    sizes = np.linalg.norm(scaled, axis=1)
    gaps = np.linalg.norm(np.diff(scaled, axis=0), axis=1) / np.maximum(sizes[:-1], sizes[1:])
    gaps[np.isnan(gaps)] = np.inf
    best = int(gaps.argmin())
    is_flat = len(rungs) > 2 and not sizes.any()
    pairs = np.maximum(gaps[:-1], gaps[1:])
    has_turned = pairs.min(initial=np.inf) < _MEANINGFUL and best < len(gaps) - 1
    return rungs[best], bool(gaps[best] < _CONVERGED or has_turned or is_flat)


def differentiate(theta: Array, prior: Prior) -> Calling[Array]:
    """Return the (d, p) derivatives at `theta`, by central differences that stay inside the prior.

    Each parameter goes down a ladder of steps until two neighbours give the same slope. A derivative is NaN
    if the model has no value beside `theta` at any step.
    """
    slopes: list[dict[int, Array]] = [{} for _ in theta]
    chosen, unsettled, units = [0] * len(theta), list(range(len(theta))), None
    for rungs in _ROUNDS:
        cases = [(index, rung) for rung in rungs for index in unsettled]
        indices, levels = np.transpose(cases)
        steps = np.diag(_FIRST_STEP * prior.scale)[indices] / _RATIO ** levels[:, None]
        above, below = np.minimum(theta + steps, prior.upper), np.maximum(theta - steps, prior.lower)
        means = yield np.concatenate([above, below])
        with np.errstate(all="ignore"):
            if units is None:
                # Points count by their relative change, but those near zero must not rule.
                sizes = np.abs(np.nan_to_num(means, posinf=0, neginf=0)).min(axis=0)
                units = sizes + (np.median(sizes) or sizes.max() or 1.0)
            high, low = np.split(means, 2)
            found = (high - low) / (above - below).sum(axis=1)[:, None]
            for (index, rung), slope in zip(cases, found, strict=True):
                slopes[index][rung] = slope
            for index in unsettled[:]:
                chosen[index], is_settled = _best_rung(slopes[index], units)
                if is_settled:
                    unsettled.remove(index)
        if not unsettled:
            break
    return np.array([ladder[rung] for ladder, rung in zip(slopes, chosen, strict=True)])
