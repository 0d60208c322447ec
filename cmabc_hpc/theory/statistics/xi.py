"""The correlation functions, xi_+-(theta) = int dell ell C J_{0,4}(ell theta) / (2 pi), averaged over bins."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.theory.statistics.base import ARCMIN, AngularWindow, Scales, Statistic

#: An annulus of this relative half-width gives the value at its centre, to about its square.
_THIN = 1e-3


@dataclass(frozen=True)
class Annulus(AngularWindow):
    """The mean with the weight theta dtheta, as pairs are counted in a wide field. Edges are in arcmin."""

    plus: bool
    lower: float
    upper: float
    #: The angle at which the value is taken, or 0 for the mean over the bin.
    at: float = 0.0

    def breaks(self) -> tuple[float, ...]:
        """The edges of the bin."""
        return self.lower * ARCMIN, self.upper * ARCMIN

    def kernels(self, theta: Array) -> tuple[Array, Array]:
        """Return theta^2, normalised over the bin."""
        weight = 2 * (theta / ARCMIN) ** 2 / (self.upper**2 - self.lower**2)
        return (weight, np.zeros_like(theta)) if self.plus else (np.zeros_like(theta), weight)

    def for_mean(self) -> Annulus:
        """A thin annulus, if the value is taken at one angle."""
        return replace(self, lower=self.at * (1 - _THIN), upper=self.at * (1 + _THIN)) if self.at else self


def _plus(scales: Scales) -> Annulus:
    return Annulus(True, scales.lower, scales.upper, scales.x)


def _minus(scales: Scales) -> Annulus:
    return Annulus(False, scales.lower, scales.upper, scales.x)


XI_PLUS = Statistic("xip", "xi+", "theta", _plus)
XI_MINUS = Statistic("xim", "xi-", "theta", _minus)
