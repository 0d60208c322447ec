"""How proposals are shared among the modes and the prior."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.samplers.calibrated.metric.metric import Metric
from cmabc_hpc.samplers.calibrated.modes.mode import Mode, mode_distances, nearest_modes
from cmabc_hpc.samplers.calibrated.modes.noise_law import log_sum
from cmabc_hpc.samplers.calibrated.proposals.burn_in import log_evidence
from cmabc_hpc.samplers.calibrated.proposals.chains import Chains
from cmabc_hpc.samplers.calibrated.proposals.training import GROSS_ERROR, log_densities
from cmabc_hpc.samplers.calibrated.search.multistart import Draws

#: The guide's variance along the difference of two modes counts for so many simulations.
_GUIDE_WORTH = 4

#: A mode, or a draw, whose density is this far below the best, in ln, holds no share worth sampling.
_NEGLIGIBLE = 10.0

#: Up to so many parameters, a curved model's proposals come from the prior in this share of `defensive`.
#: With more, such draws would never hit the posterior.
_MOST_FOR_PRIOR, _SHARE_OF_DEFENSIVE = 6, 1 / 3

#: Where the search's draws show mass that the surrogates miss, the prior gets so many times its share, up to this.
_MISSED_FACTOR, _MOST_FROM_PRIOR = 10.0, 0.7

#: Two modes touch if this share of one's chains lie within this ratio of being as near to the other, squared.
_TOUCHING, _AT_BORDER = 0.02, 1.5


class Mixture(NamedTuple):
    """
    Attributes
    ----------
    chains, shares
        Those of each mode, and its share of the posterior by the surrogates.
    log_heights
        What is added to each mode's log density. With a `from_prior` share, the whole integrates to 1.
    """

    chains: list[Chains]
    shares: Array
    log_heights: Array
    from_prior: float

    @property
    def modes(self) -> list[Mode]:
        """The modes, in the order of `chains`."""
        return self.chains[0].walker.surrogate.modes

    def island_shares(self) -> Array:
        """The shares of the posterior's separate parts. Modes that only divide a curved ridge count as one."""
        islands = np.arange(len(self.chains))
        for index, chains in enumerate(self.chains if len(islands) > 1 else ()):
            squares = mode_distances(self.modes, chains.walker.chart.place.locate(chains.states.x)[0])
            touches = np.mean(squares < _AT_BORDER * squares[index], axis=1) > _TOUCHING
            islands[np.isin(islands, islands[touches])] = islands[index]
        return np.bincount(islands, self.shares)

    def log_prior(self, index: int, theta: Array, pulls: Array) -> Array:
        """The prior's log density, in the units of that mode's."""
        place = self.modes[index].coordinates
        return place.prior.log_density(theta) - place.log_density_ratio(pulls) - self.log_heights[index]


def worth_sampling(modes: list[Mode], metric: Metric) -> tuple[list[Mode], Array]:
    """Return the modes that may hold a share, and their log heights.

    The residual that the summaries discard is judged by a t law, since the noise between two modes is uncertain.
    """
    if len(modes) == 1:
        return modes, np.zeros(1)
    outside = np.array([mode.outside for mode in modes])
    squares = np.sum(outside**2, axis=1)
    apart = outside - outside[squares.argmin()]
    variances = np.sum((apart @ metric.probes().T) ** 2, axis=1) / (np.sum(apart**2, axis=1) + 1e-300)
    freedom, excess = metric.folds.total + _GUIDE_WORTH, (squares - squares.min()) / variances.clip(1)
    log_heights = [mode.log_offset for mode in modes] - (freedom + 1) / 2 * np.log1p(excess / freedom)
    rough = log_heights + [mode.coordinates.log_volume for mode in modes]
    kept = np.flatnonzero(rough >= rough.max() - _NEGLIGIBLE)
    return [modes[index] for index in kept], log_heights[kept]


def _missed_weights(mixture: Mixture, draws: Draws) -> Array:
    """Return ln(real density / prior) of the draws that have notable density where the surrogates have none."""
    owners, found = nearest_modes(mixture.modes, draws.theta), []
    for index, (mode, chains) in enumerate(zip(mixture.modes, mixture.chains, strict=True)):
        theta, place = draws.theta[owners == index], mode.coordinates
        real, copy = log_densities(chains.walker.surrogate, theta, mode.changes(draws.means[owners == index]))
        rows = (real > np.median(chains.states.log_target) - _NEGLIGIBLE) & ~(copy > real - GROSS_ERROR)
        found.append(
            real[rows] - mixture.log_prior(index, theta[rows], place.locate(place.x_of(theta[rows]))[1])
        )
    return np.concatenate(found)


def mix(
    chains: list[Chains], log_heights: Array, draws: Draws, defensive: float, rng: np.random.Generator
) -> Mixture:
    """Give each mode its share of the proposals, and the prior a share for what the surrogates miss."""
    mixture = Mixture(chains, np.ones(1), log_heights, 0.0)
    missed = _missed_weights(mixture, draws)
    is_curved = any(each.walker.surrogate.is_curved for each in chains)
    from_prior = defensive * _SHARE_OF_DEFENSIVE * (is_curved and draws.theta.shape[1] <= _MOST_FOR_PRIOR)
    if len(chains) == 1 and not from_prior and not len(missed):
        return mixture
    log_masses = log_heights + [
        log_evidence(each, rng) + each.walker.chart.place.log_volume for each in chains
    ]
    if not np.isfinite(total := log_sum(log_masses[None])[0]):
        return mixture._replace(shares=np.full(len(chains), 1 / len(chains)))
    from_prior += _MISSED_FACTOR * np.exp(missed - total).sum() / len(draws.theta)
    return Mixture(chains, np.exp(log_masses - total), log_heights - total, min(from_prior, _MOST_FROM_PRIOR))
