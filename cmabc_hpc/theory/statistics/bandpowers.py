"""E-mode band powers made from the correlation functions (Joachimi et al. 2021, A&A 646, A129).

B = pi / ln(ell_hi / ell_lo) int dtheta theta T (g_0 xi_+ + g_4 xi_-), where g_k is the integral of
l J_k(l theta) over the band and T limits the angles. Without T it is the mean of ell^2 C_ell over ln(ell).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.theory.statistics.base import ARCMIN, AngularWindow, Scales, Statistic


@dataclass(frozen=True)
class BandPower(AngularWindow):
    """T rises from 0 at `start` and falls to 0 at `end`, both in arcmin, as cos^2 over `ramp` in ln(theta)."""

    lower: float
    upper: float
    start: float
    end: float
    ramp: float

    def breaks(self) -> tuple[float, ...]:
        """The ends of the two ramps."""
        start, end, factor = self.start * ARCMIN, self.end * ARCMIN, np.exp(self.ramp)
        return start, start * factor, end / factor, end

    def kernels(self, theta: Array) -> dict[int, Array]:
        """Return pi theta^2 T g_k / ln(ell_hi / ell_lo) for k = 0 and 4."""
        from scipy.special import j0, j1

        x = np.outer([self.lower, self.upper], theta)
        first = j1(x)
        # The integrals of x J_0 and x J_4, with J_2 = 2 J_1 / x - J_0.
        plus, minus = x * first, (x - 24 / x) * first + 8 * j0(x)
        depth = np.minimum(np.log(theta / (self.start * ARCMIN)), np.log(self.end * ARCMIN / theta))
        taper = np.sin(np.pi / 2 * np.minimum(depth / self.ramp, 1)) ** 2 if self.ramp else 1.0
        scale = np.pi * taper / np.log(self.upper / self.lower)
        return {0: scale * (plus[1] - plus[0]), 4: scale * (minus[1] - minus[0])}


def _window(scales: Scales) -> BandPower:
    ramp = 0.0 if scales.apodisation == "none" else scales.ramp
    beyond = float(np.exp(ramp / 2)) if scales.apodisation == "centred" else 1.0
    return BandPower(scales.lower, scales.upper, scales.angles[0] / beyond, scales.angles[1] * beyond, ramp)


BAND_POWERS = Statistic("bandpowers", "band power", "ell", _window, needs_angles=True)
