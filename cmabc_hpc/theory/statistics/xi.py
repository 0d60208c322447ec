"""The correlation functions, xi_+-(theta) = int dell ell C J_{0,4}(ell theta) / (2 pi), averaged over bins."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.theory.statistics.base import ARCMIN, AngularWindow, Scales, Statistic


@dataclass(frozen=True)
class Annulus(AngularWindow):
    """The mean with the weight theta dtheta, as pairs are counted in a wide field. Edges are in arcmin."""

    plus: bool
    lower: float
    upper: float

    def breaks(self) -> tuple[float, ...]:
        """The edges of the bin."""
        return self.lower * ARCMIN, self.upper * ARCMIN

    def kernels(self, theta: Array) -> tuple[Array, Array]:
        """Return theta^2, normalised over the bin."""
        weight = 2 * (theta / ARCMIN) ** 2 / (self.upper**2 - self.lower**2)
        return (weight, np.zeros_like(theta)) if self.plus else (np.zeros_like(theta), weight)


def _plus(scales: Scales) -> Annulus:
    return Annulus(True, scales.lower, scales.upper)


def _minus(scales: Scales) -> Annulus:
    return Annulus(False, scales.lower, scales.upper)


XI_PLUS = Statistic("xip", "xi+", "theta", _plus)
XI_MINUS = Statistic("xim", "xi-", "theta", _minus)
