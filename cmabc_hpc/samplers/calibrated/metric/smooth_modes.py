"""The sample covariance among the smoothest modes of each block.

What a guide lacks mostly moves many neighbouring points together, and so do the parameters. A few simulations say
little about p points, but much about the first few cosines of a block. With the taper F and the sample covariance
S of the cosines' amplitudes, the identity becomes I + w (F S F - F^2), where w = nu / (nu + tr F).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.samplers.calibrated.metric.shrinkage import LowRank

#: The taper is 1 / (1 + (k / _HALF_ORDER)^4) for the cosine of order k. Orders from 3 to 6 do about equally well on
#: real suites, and the low end costs least where there is little to learn.
_HALF_ORDER = 3.5

#: The taper is under 0.04 from this order on, and such modes are left alone.
_ORDERS = 8

#: Below this w, as with hundreds of blocks, nothing would be learnt. Nor are more values held than the second.
_LEAST_WEIGHT, _MOST_VALUES = 0.1, 2**22


class SmoothFit(NamedTuple):
    """The covariance among the modes `cosines`, as a diagonal with the roots `deviations` and a few more modes."""

    cosines: Array
    deviations: Array
    rest: LowRank

    @property
    def log_determinant(self) -> float:
        """That of the covariance of all points."""
        return 2 * float(np.log(self.deviations).sum()) + self.rest.log_determinant

    def whiten(self, rows: Array) -> Array:
        """Whiten the smooth part of (n, p) `rows`, and leave the rest."""
        amplitudes = rows @ self.cosines
        return rows + (self.rest.whiten(amplitudes / self.deviations) - amplitudes) @ self.cosines.T


class SmoothModes(NamedTuple):
    """The (p, m) orthonormal cosines of all blocks, and the taper of each."""

    cosines: Array
    taper: Array

    @classmethod
    def of_blocks(cls, starts: Array, count: float) -> SmoothModes | None:
        """Return the modes of the blocks that `starts` marks, or None if `count` rows could teach too little."""
        first = np.flatnonzero(starts)
        lengths = np.diff(first, append=len(starts))
        blocks, orders = np.nonzero(np.arange(_ORDERS) < lengths[:, None])
        taper = 1 / (1 + (orders / _HALF_ORDER) ** 4)
        if count / (count + taper.sum()) < _LEAST_WEIGHT or len(starts) * len(taper) > _MOST_VALUES:
            return None
        owner = np.cumsum(starts) - 1
        places = (np.arange(len(starts)) - first[owner] + 0.5) / lengths[owner]
        points, modes = np.nonzero(owner[:, None] == blocks)
        cosines = np.zeros((len(starts), len(taper)))
        cosines[points, modes] = np.cos(np.pi * places[points] * orders[modes])
        return cls(cosines / np.linalg.norm(cosines, axis=0), taper)

    def fit(self, noise: Array, count: float) -> SmoothFit:
        """Fit the (m, p) rows of `noise`, which are worth `count` independent examples."""
        weight = count / (count + self.taper.sum())
        deviations = np.sqrt(1 - weight * self.taper**2)
        kappa = weight * noise.shape[1] / (np.vdot(noise, noise) or np.inf)
        tapered = noise @ self.cosines * (self.taper / deviations)
        return SmoothFit(self.cosines, deviations, LowRank.of(tapered, kappa))
