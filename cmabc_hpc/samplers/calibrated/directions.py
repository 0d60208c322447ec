"""The directions in which the model moves the data, and how strongly the data constrain each."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.core.errors import ModelError
from cmabc_hpc.samplers.calibrated.best_fit import Calling, Fit, Misfit
from cmabc_hpc.stats.priors import Prior

#: A direction is strong if the data constrain it this many times better than the prior does.
STRONG = 2.0

#: A direction in which the whole prior moves the data by less than this share of the noise gets no summary.
_WEAKEST = 0.25


class Directions(NamedTuple):
    """Orthonormal columns that span the changes of the whitened model around the best fit, strongest first.

    Attributes
    ----------
    strengths
        The prior's width over the data's, in each direction.
    solved
        One parameter for each strong direction, chosen so that together they can move along all of them.
    """

    basis: Array
    strengths: Array
    solved: Array


def _secant_directions(fit: Fit, steps: Array, known: Array, misfit: Misfit, prior: Prior) -> Calling[Array]:
    """A derivative can vanish where a parameter still matters further off, as that of a square does at zero."""
    ends = np.concatenate([fit.theta + 3 * steps, fit.theta - 3 * steps]).clip(prior.lower, prior.upper)
    secants = np.nan_to_num(misfit((yield ends)) - fit.residual, posinf=0, neginf=0) / 4
    _, strengths, rows = np.linalg.svd(secants - secants @ known.T @ known, full_matrices=False)
    count = min(int((strengths > _WEAKEST).sum()), len(steps))
    if not len(known) and not strengths[0]:
        raise ModelError("the model does not change with its parameters. Check that it uses theta.")
    return rows[: count if len(known) else max(count, 1)]


def _pivots(strong: Array) -> Array:
    size, count = strong.shape
    if count in (0, size):
        return np.arange(count)
    from scipy.linalg import qr

    return np.sort(qr(strong.T, mode="r", pivoting=True)[1][:count])


def find_directions(fit: Fit, misfit: Misfit, prior: Prior, nu: int) -> Calling[Directions]:
    moves, strengths, rows = np.linalg.svd(fit.jacobian * prior.scale[:, None], full_matrices=False)
    if (is_flat := strengths <= _WEAKEST).any():
        steps = moves[:, is_flat].T * prior.scale
        found = yield from _secant_directions(fit, steps, rows[~is_flat], misfit, prior)
        rows = np.concatenate([rows[~is_flat], found])
    # Where the prior rules, a summary with very heavy tails gains little width and makes sampling harder.
    count = min(len(rows), int((strengths > 1).sum()) + 1 + nu)
    # Beside a far stronger direction, even a short step along a weaker one can leave a curved ridge.
    is_strong = strengths > np.clip(strengths[0] / 50, STRONG, 4 * STRONG)
    return Directions(rows[:count].T, strengths[:count], _pivots(moves[:, is_strong]))
