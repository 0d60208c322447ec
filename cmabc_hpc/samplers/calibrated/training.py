"""Teaches a mode's surrogate where proposals will fall, in few and wide rounds of model calls."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cmabc_hpc.samplers.calibrated.chains import Chains, Walker
from cmabc_hpc.samplers.calibrated.mode import Measured, Mode
from cmabc_hpc.samplers.calibrated.settling import settle
from cmabc_hpc.samplers.calibrated.surrogate import Surrogate
from cmabc_hpc.samplers.pmc.adjustment import reflect
from cmabc_hpc.stats.derivatives import Calling

_MOST_ROUNDS = 7

#: The mean error of the log density at new points: below the first the surrogate stays as it is, and below the
#: second it learns them and ends. A point's error counts up to the third.
_EXACT, _GOOD, _WORST = 0.05, 0.3, 2.0


class Trained(NamedTuple):
    """`error` is that of the log density, at the last points before they were learnt."""

    chains: Chains
    error: float


def round_size(size: int) -> int:
    """Points for `size` parameters. Three rounds fix a quadratic's main terms; at 12, one fills 256 ranks."""
    return max(48, min(21 * size, 150 + 10 * size))


def _error(mode: Mode, real: Measured, copy: Measured) -> float:
    return float(np.fmin(np.abs(mode.log_proposal(real) - mode.log_proposal(copy)), _WORST).mean())


def train(modes: list[Mode], index: int, rng: np.random.Generator) -> Calling[Trained]:
    mode, surrogate = modes[index], Surrogate(modes, index)
    place, count = mode.coordinates, round_size(len(mode.centre))
    x = place.x_of(reflect(place.locate(Walker.plain(surrogate).draw(count, rng=rng).x)[0], place.prior))
    known_theta, known_changes = [], []
    chains, error = None, _WORST
    for _ in range(_MOST_ROUNDS):
        theta = place.locate(x)[0].clip(place.prior.lower, place.prior.upper)
        changes = mode.changes((yield theta))
        is_valid = np.isfinite(np.einsum("ij,ij->i", changes, changes))
        x, changes = x[is_valid], changes[is_valid]
        known_theta.append(theta[is_valid])
        known_changes.append(changes)
        if len(x):
            error = _error(mode, mode.measure(changes, place.locate(x)[1], mode.view), surrogate(x).measured)
        if error < _EXACT:
            break
        if sum(map(len, known_theta)) > 2 * len(mode.centre) + 2:
            surrogate = Surrogate(modes, index, np.concatenate(known_theta), np.concatenate(known_changes))
        chains = settle(surrogate, rng)
        if error < _GOOD:
            break
        x = chains.states.x[rng.permutation(len(chains.states.x))[:count]]
    return Trained(chains or settle(surrogate, rng), error)
