"""A model's values at fixed points, which tell whether stored numbers came from the model as it is now.

Checksums miss a table that the model reads, a library's new release and the environment. Its values do not.
"""

from __future__ import annotations

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.core.streams import stream
from cmabc_hpc.models.base import Model
from cmabc_hpc.parallel.pool import Pool
from cmabc_hpc.stats.parameters import Parameters

#: Values of `difference`. Another processor's rounding stays below the first, even after a Boltzmann code's
#: adaptive steps, and the second would matter beside a survey's errors.
ROUNDING, SERIOUS = 1e-6, 1e-3

#: A model whose values jitter has changed if it moves this many times as far as in any of so many more calls.
#: Normal jitter alone does that less than once in 1,000 times, even at a single data point.
_JITTER_FACTOR, _REPEATS = 6, 4


def fixed_points(parameters: Parameters) -> Array:
    """Return the fiducial point and one beside it. At the first, a parameter of 0 can hide what it multiplies."""
    prior, fiducial = parameters.prior, parameters.fiducial
    # Unequal steps, so that no two parameters cancel. Stored fingerprints rely on this formula.
    shares = 0.25 + 0.25 * (np.arange(1, len(fiducial) + 1) * np.sqrt(2) % 1)
    inwards = np.where(fiducial > (prior.lower + prior.upper) / 2, -1, 1)
    return np.array([fiducial, fiducial + inwards * shares * prior.scale])


def value_at(model: Model, theta: Array) -> Array:
    """Return the mean at one point or, for a simulator, always the same draw."""
    return model.simulate(theta, rng=stream("probe")) if model.makes_noise else model.mean(theta[None])[0]


def _value_at_row(model: Model, points: Array, row: int) -> Array:
    return value_at(model, points[row])


def take_fingerprint(model: Model, points: Array, pool: Pool) -> Array:
    """Return the model's (n, p) values at (n, d) points, with one task for each."""
    found = dict(pool.map(_value_at_row, range(len(points)), model, points))
    return np.array([found[row] for row in range(len(points))])


def difference(first: Array, second: Array) -> float:
    """Return the largest relative difference of two sets of values. Infinite if only one has a value somewhere."""
    if first.shape != second.shape or (np.isfinite(first) != np.isfinite(second)).any():
        return np.inf
    first, second = first[np.isfinite(first)], second[np.isfinite(second)]
    if np.array_equal(first, second):
        return 0.0
    # A point that passes through zero must not rule.
    sizes = np.maximum(np.abs(first), np.abs(second))
    return float(np.max(np.abs(first - second) / (sizes + (np.median(sizes) or sizes.max()))))


def change_since(stored: Array, now: Array, model: Model, points: Array, pool: Pool) -> float:
    """Return the `difference` of two fingerprints at `points`, or 0 if rounding or the model's jitter explains it.

    Only a difference beyond rounding costs more calls of the model.
    """
    if (change := difference(stored, now)) <= ROUNDING:
        return 0.0
    repeats = np.split(take_fingerprint(model, np.tile(points, (_REPEATS, 1)), pool), _REPEATS)
    jitter = max(difference(now, again) for again in repeats)
    return 0.0 if change <= _JITTER_FACTOR * jitter else change
