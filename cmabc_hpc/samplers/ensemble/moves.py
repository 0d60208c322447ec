"""The walkers' moves. Importing this module imports emcee."""

from __future__ import annotations

from typing import Any

import numpy as np
from emcee import moves

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.stats.priors import Prior

#: Tails that cover a skewed posterior, yet cost a normal one of 30 parameters few acceptances.
_FREEDOM = 20


class FittedMove(moves.RedBlueMove):
    """Proposes afresh from a Student-t that is fitted to the other half of the walkers.

    With a `prior`, the fit is made where that is a unit normal, which suits parameters that only it limits.
    Without, it is made in the parameters themselves, where a linear degeneracy stays straight.
    """

    def __init__(self, prior: Prior | None) -> None:
        super().__init__()
        self.prior = prior

    def _scores(self, theta: Array) -> Array:
        from scipy.special import ndtri

        return theta if self.prior is None else ndtri(self.prior.to_unit(theta).clip(1e-15, 1 - 1e-15))

    def get_proposal(self, sample: Array, complement: list[Array], random: Any) -> tuple[Array, Array]:
        from scipy.special import ndtr

        others, old = self._scores(np.concatenate(complement)), self._scores(sample)
        centre, scale, size = others.mean(axis=0), others.std(axis=0) + 1e-300, sample.shape[1]
        unit = (others - centre) / scale
        root = np.linalg.cholesky(unit.T @ unit / len(unit) + 1e-13 * np.eye(size)).T
        stretch = np.sqrt(_FREEDOM / random.chisquare(_FREEDOM, (len(sample), 1)))
        white = random.standard_normal(sample.shape) * stretch
        new = centre + white @ root * scale

        def log_density(rows: Array) -> Array:
            return -(_FREEDOM + size) / 2 * np.log1p((rows**2).sum(axis=1) / _FREEDOM)

        factors = log_density((old - centre) / scale @ np.linalg.inv(root)) - log_density(white)
        if self.prior is None:
            return new, factors
        theta = self.prior.from_unit(ndtr(new).clip(1e-15, 1 - 1e-15))
        # The map's Jacobian is the prior's density over that of a unit normal.
        jacobians = self.prior.log_density(sample) - self.prior.log_density(theta)
        return theta, factors + jacobians + ((old**2).sum(axis=1) - (new**2).sum(axis=1)) / 2


def mixture(prior: Prior) -> list[tuple[Any, float]]:
    """Fitted moves are quick on one blob. Differential evolution follows curves, and at full length swaps modes."""
    return [
        (FittedMove(prior), 0.35),
        (FittedMove(None), 0.15),
        (moves.DEMove(), 0.25),
        (moves.DEMove(gamma0=0.4 / np.sqrt(len(prior.lower))), 0.15),
        (moves.DEMove(gamma0=1.0), 0.1),
    ]
