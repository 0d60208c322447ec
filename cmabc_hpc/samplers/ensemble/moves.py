"""The walkers' moves. Importing this module imports emcee."""

from __future__ import annotations

from typing import Any

import numpy as np
from emcee import moves

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.stats.priors import Prior

#: Tails that cover a skewed posterior, yet cost a normal one of 30 parameters few acceptances.
_FREEDOM = 20

#: Neighbours fix a local shape only in few dimensions. The cost of that grows as the square of the centres.
_MOST_FOR_LOCAL, _NEIGHBOURS_A_PARAMETER, _MOST_CENTRES = 6, 4, 128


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
        """Return new positions for the walkers of `sample`, and the logs of their Hastings ratios."""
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


class LocalMove(moves.RedBlueMove):
    """Proposes afresh beside one of the other walkers, with the shape of that one's nearest neighbours."""

    def get_proposal(self, sample: Array, complement: list[Array], random: Any) -> tuple[Array, Array]:
        """Return new positions for the walkers of `sample`, and the logs of their Hastings ratios."""
        others, size = np.concatenate(complement)[:_MOST_CENTRES], sample.shape[1]
        centre, scale = others.mean(axis=0), others.std(axis=0) + 1e-300
        centres = (others - centre) / scale
        gaps = centres - centres[:, None]
        nearest = np.einsum("ijk,ijk->ij", gaps, gaps).argsort(axis=1)[
            :, 1 : _NEIGHBOURS_A_PARAMETER * (size + 1)
        ]
        near = np.take_along_axis(gaps, nearest[:, :, None], axis=1)
        roots = np.linalg.cholesky(near.mT @ near / near.shape[1] + 1e-13 * np.eye(size))
        inverses, log_volumes = np.linalg.inv(roots).mT, np.log(np.einsum("nii->ni", roots)).sum(axis=1)

        def log_density(rows: Array) -> Array:
            white = (rows - centres[:, None]) @ inverses
            terms = -np.einsum("ijk,ijk->ij", white, white) / 2 - log_volumes[:, None]
            return np.log(np.exp(terms - terms.max(axis=0)).sum(axis=0)) + terms.max(axis=0)

        chosen = random.randint(len(centres), size=len(sample))
        new = centres[chosen] + np.einsum("nij,nj->ni", roots[chosen], random.standard_normal(sample.shape))
        return centre + new * scale, log_density((sample - centre) / scale) - log_density(new)


def mixture(prior: Prior) -> list[tuple[Any, float]]:
    """Fitted moves are quick on one blob, and local ones on thin curves and separate modes.

    Differential evolution serves whatever they miss, and at full length it swaps modes.
    """
    size = len(prior.lower)
    return [
        (FittedMove(prior), 0.35),
        (FittedMove(None), 0.15),
        (LocalMove(), 0.4 * (size <= _MOST_FOR_LOCAL)),
        (moves.DEMove(), 0.25),
        (moves.DEMove(gamma0=0.4 / np.sqrt(size)), 0.15),
        (moves.DEMove(gamma0=1.0), 0.1),
    ]
