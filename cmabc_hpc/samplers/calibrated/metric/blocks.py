"""Finds the blocks of a data vector: its runs of neighbouring points, such as one pair's spectrum."""

from __future__ import annotations

import numpy as np

from cmabc_hpc.core.arrays import Array

#: Shorter runs are no blocks: x is then simply unordered, or the mean is rough.
_SHORTEST_BLOCK = 3

#: A jump is so many times the smaller of the two steps beside it, and so many times the larger.
_OVER_SMALLER, _OVER_LARGER = 4.0, 1.5

#: The noise of the simulations' mean makes no step of so many standard errors.
_OVER_NOISE = 8.0

#: A mean that turns at more than this share of its points has no order, and its jumps mean nothing.
_MOST_TURNS = 0.5


def _marks(is_break: Array) -> Array:
    is_too_short = (1 + np.count_nonzero(is_break)) * _SHORTEST_BLOCK > len(is_break) + 1
    return np.append(True, is_break & (not is_too_short))


def starts_from_x(x: Array) -> Array:
    """Mark the first point of each block: wherever x starts again."""
    steps = np.diff(x)
    return _marks(steps > 0 if 2 * np.count_nonzero(steps < 0) > len(steps) else steps < 0)


def starts_from_jumps(simulations: Array) -> Array:
    """Mark the first point of each block: wherever the mean of the (n, p) `simulations` jumps."""
    each = np.diff(simulations, axis=1)
    steps, errors = np.abs(each.mean(axis=0)), each.std(axis=0, ddof=1) / np.sqrt(len(each))
    signs = np.sign(each.mean(axis=0)[steps > _OVER_NOISE * errors])
    if np.count_nonzero(np.diff(signs)) > _MOST_TURNS * len(steps):
        return _marks(np.zeros(len(steps), bool))
    beside = np.pad(np.maximum(steps, errors), 1, constant_values=np.inf)
    smaller, larger = np.sort([beside[:-2], beside[2:]], axis=0)
    return _marks(
        steps > np.max([_OVER_SMALLER * smaller, _OVER_LARGER * larger, _OVER_NOISE * errors], axis=0)
    )
