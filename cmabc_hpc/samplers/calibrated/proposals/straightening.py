"""A shear of the coordinates that straightens a curved degeneracy, so that a chain can cross it in one step.

The directions are cut into tiers of like strength. Each tier is shifted by a polynomial in the weaker tiers. That
keeps volumes, so any chart leaves the posterior as it is, and a poor one costs only steps.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.samplers.calibrated.modes.coordinates import Coordinates
from cmabc_hpc.samplers.calibrated.proposals.regression import Polynomial, fit_polynomial
from cmabc_hpc.samplers.calibrated.proposals.surrogate import closeness

#: A tier spans at most this ratio of strengths. Directions below the second are too weak to bend visibly.
_TIER_RATIO, _WEAK = 3.0, 1.5

#: A tier that bends by more than the first share of the noise is straightened to the second, in so many terms.
_BENT, _STRAIGHT, _MOST_TERMS = 0.3, 0.15, 80


def _tiers(strengths: Array) -> list[slice]:
    """Every tier but the weakest, which nothing shifts, from weak to strong."""
    tiers, start = [], 0
    for index, strength in enumerate(strengths):
        if strengths[start] > _WEAK and strength < max(strengths[start] / _TIER_RATIO, _WEAK):
            tiers.append(slice(start, index))
            start = index
    return tiers[::-1]


def _weaker_part(place: Coordinates, x: Array, tier: slice) -> Array:
    """Theta with this tier and the stronger ones at the centre."""
    return place.locate(np.where(np.arange(x.shape[1]) < tier.stop, place.origin, x))[0]


@dataclass(frozen=True, eq=False)
class Chart:
    """Maps between x and straightened coordinates, in which the summaries are again roughly the coordinates."""

    place: Coordinates
    shifts: tuple[tuple[slice, Polynomial], ...] = ()

    @classmethod
    def through(cls, place: Coordinates, x: Array, summaries: Array) -> Chart:
        """Return the chart that straightens the ridge on which the points `x` lie."""
        weights = closeness(np.einsum("ij,ij->i", summaries, summaries), x.shape[1])
        shifts = []
        for tier in _tiers(place.strengths):
            bends, tolerance = (x - summaries)[:, tier], _STRAIGHT * weights.mean()
            if np.mean(np.linalg.norm(bends, axis=1) * weights) > _BENT * weights.mean():
                shift = fit_polynomial(_weaker_part(place, x, tier), bends, weights, tolerance, _MOST_TERMS)
                shifts.append((tier, shift))
        return cls(place, tuple(shifts))

    def bend(self, straight: Array) -> Array:
        """Map straightened coordinates to x."""
        x = straight.copy()
        for tier, shift in self.shifts:
            x[:, tier] += shift(_weaker_part(self.place, x, tier))
        return x

    def straighten(self, x: Array) -> Array:
        """Map x to straightened coordinates."""
        straight = x.copy()
        for tier, shift in self.shifts:
            straight[:, tier] -= shift(_weaker_part(self.place, x, tier))
        return straight
