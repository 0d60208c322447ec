"""Teaches a mode's surrogate where proposals will fall, in few and wide rounds of model calls."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.samplers.calibrated.modes.mode import Mode, nearest_modes
from cmabc_hpc.samplers.calibrated.proposals.burn_in import settle
from cmabc_hpc.samplers.calibrated.proposals.chains import Chains, States, Walker
from cmabc_hpc.samplers.calibrated.proposals.surrogate import Surrogate, closeness
from cmabc_hpc.samplers.calibrated.search.multistart import Draws
from cmabc_hpc.samplers.pmc.adjustment import reflect
from cmabc_hpc.stats.derivatives import Calling

MOST_ROUNDS = 7

#: A round fills 64 ranks at least, and 256 at twelve parameters. Beyond that it grows more slowly, since most
#: further parameters are nuisances that add few terms.
_FEWEST_POINTS, _POINTS_A_PARAMETER, _BASE_POINTS, _MORE_A_PARAMETER = 63, 21, 150, 10

#: The mean error of the log density at new points: below the first the surrogate stays as it is, and below the
#: second it learns them and ends. A point's error counts up to the third, which is also a gross error.
_EXACT, _GOOD, GROSS_ERROR = 0.03, 0.25, 2.0

#: This share of a round are *scouts*, sent between so many standard deviations along one direction. A polynomial
#: runs away beyond its points, and would otherwise wall off a long tail.
_SCOUT_SHARE, _SCOUT_RANGE = 0.25, (2.0, 12.0)

#: A scout matters if its real log density is within this of where it set out from.
_NOTABLE_DROP = 5.0

#: A surrogate has failed if the model has a value at no more than this share of its points.
_LEAST_VALID = 0.03

#: The search's draws from the prior are learnt too if their weight in the fit is at least this.
_CLOSE = 0.1


class Trained(NamedTuple):
    """`error` is that of the log density, at the last points before they were learnt."""

    chains: Chains
    error: float


def round_size(size: int) -> int:
    """Return the model calls in one round of training, for `size` parameters."""
    return max(_FEWEST_POINTS, min(_POINTS_A_PARAMETER * size, _BASE_POINTS + _MORE_A_PARAMETER * size))


def _with_scouts(walker: Walker, states: States, scouts: int, rng: np.random.Generator) -> Array:
    """Return the states' theta, with the first few sent out as scouts, and all folded into the prior."""
    place, noise = walker.chart.place, states.noise[:scouts].copy()
    directions, signs = np.divmod(
        rng.permutation(2 * noise.shape[1])[np.arange(scouts) % (2 * noise.shape[1])], 2
    )
    nearest, farthest = np.log(_SCOUT_RANGE)
    noise[np.arange(scouts), directions] = (2 * signs - 1) * np.exp(rng.uniform(nearest, farthest, scouts))
    sent = walker.from_noise(noise).x
    x = np.concatenate([np.where(np.isfinite(sent), sent, states.x[:scouts]), states.x[scouts:]])
    return reflect(place.locate(x)[0], place.prior)


def log_densities(surrogate: Surrogate, theta: Array, changes: Array) -> tuple[Array, Array]:
    """Return the proposals' log density by the real model's `changes`, and by the surrogate."""
    mode = surrogate.mode
    x = mode.coordinates.x_of(theta)
    real = mode.measure(changes, mode.coordinates.locate(x)[1], mode.view)
    return mode.log_proposal(real), mode.log_proposal(surrogate(x).measured)


def train(
    modes: list[Mode], index: int, draws: Draws, rounds: int, rng: np.random.Generator
) -> Calling[Trained]:
    """Fit the surrogate of one mode in up to `rounds` rounds of model calls, and start its chains."""
    mode, surrogate = modes[index], Surrogate(modes, index)
    size, count = len(mode.centre), round_size(len(mode.centre))
    is_scout = np.arange(count) < _SCOUT_SHARE * count
    walker = Walker.plain(surrogate)
    states = walker.draw(count, rng=rng)
    known = [(np.empty((0, size)), np.empty((0, draws.means.shape[1])))]
    chains, error = None, GROSS_ERROR
    for _ in range(rounds):
        theta = _with_scouts(walker, states, int(is_scout.sum()), rng)
        changes = mode.changes((yield theta))
        real, copy = log_densities(surrogate, theta, changes)
        is_own = np.isfinite(real) & (nearest_modes(modes, theta) == index)
        known.append((theta[is_own], changes[is_own]))
        error = GROSS_ERROR
        if is_own[~is_scout].mean() > _LEAST_VALID:
            error = float(np.fmin(np.abs(real - copy), GROSS_ERROR)[is_own & ~is_scout].mean())
        start = np.where(np.isfinite(states.log_target), states.log_target, np.median(copy[~is_scout]))
        is_walled = np.any(is_own & (real > start - _NOTABLE_DROP) & ~(copy > real - GROSS_ERROR))
        if error < _EXACT and not is_walled:
            break
        if chains is None:
            known.append(_close_draws(modes, index, draws))
        theta, changes = map(np.concatenate, zip(*known, strict=True))
        if len(theta) > 2 * size + 2:
            surrogate = Surrogate(modes, index, theta, changes)
        chains = settle(surrogate, rng)
        if error < _GOOD and not is_walled:
            break
        walker, states = chains.walker, chains.states.select(rng.permutation(len(chains.states.x))[:count])
    return Trained(chains or settle(surrogate, rng), error)


def _close_draws(modes: list[Mode], index: int, draws: Draws) -> tuple[Array, Array]:
    rows = nearest_modes(modes, draws.theta) == index
    theta, changes = draws.theta[rows], modes[index].changes(draws.means[rows])
    is_close = closeness(np.sum(changes**2, axis=1), theta.shape[1]) > _CLOSE
    return theta[is_close], changes[is_close]
