"""Logarithmic E-mode COSEBIs (Schneider, Eifler & Krause 2010), in square radians.

E_n = int dtheta theta (T_+n xi_+ + T_-n xi_-) / 2 over a range of angles. T_+n is the polynomial of degree
n + 1 in ln(theta), with a positive leading coefficient, for which int theta T_+n dtheta and
int theta^3 T_+n dtheta vanish and int T_+n T_+m dtheta = (theta_max - theta_min) delta_nm.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.theory.statistics.base import ARCMIN, AngularWindow, FileNames, Scales, Statistic

#: Surveys release 20 modes, and the first five to seven hold the signal.
MOST_MODES = 40

#: A series of this degree holds such a polynomial, times a power of theta up to the fourth, to rounding.
_DEGREE = 100


@cache
def _gauss_legendre() -> tuple[Array, Array]:
    return np.polynomial.legendre.leggauss(_DEGREE)


@lru_cache(maxsize=8)
def _plus_filters(span: float) -> list[np.polynomial.Legendre]:
    """Return T_+1, T_+2, ... as functions of ln(theta / theta_max), which runs from -span to 0."""
    nodes, weights = _gauss_legendre()
    theta = np.exp(span * (nodes - 1) / 2)
    root = np.sqrt(weights * theta / (weights @ theta))
    # Polynomials that are orthonormal under dtheta, of rising degree.
    values, triangle = np.linalg.qr(np.polynomial.legendre.legvander(nodes, MOST_MODES + 1) * root[:, None])
    moments = (root * np.array([theta, theta**3])) @ values
    found = np.zeros((0, MOST_MODES + 2))
    filters = []
    for size in range(3, MOST_MODES + 3):
        # One direction is left that meets both conditions and is orthogonal to the lower modes.
        direction = np.linalg.svd(np.vstack([moments, found])[:, :size])[2][-1]
        found = np.vstack([found, np.pad(direction, (0, MOST_MODES + 2 - size))])
        series = np.linalg.solve(triangle[:size, :size], direction)
        filters.append(np.polynomial.Legendre(series * np.sign(series[-1]), domain=(-span, 0)))
    return filters


@dataclass(frozen=True)
class Cosebi(AngularWindow):
    """Mode n, counted from 1, over a range in arcmin."""

    n: int
    lower: float
    upper: float

    def breaks(self) -> tuple[float, ...]:
        """The ends of the range."""
        return self.lower * ARCMIN, self.upper * ARCMIN

    def kernels(self, theta: Array) -> dict[int, Array]:
        """T_-(theta) = T_+(theta) + int^theta dt t T_+(t) (4 / theta^2 - 12 t^2 / theta^4)."""
        span = float(np.log(self.upper / self.lower))
        plus, place = _plus_filters(span)[self.n - 1], np.log(theta / (self.upper * ARCMIN))
        nodes, weights = _gauss_legendre()

        def integral(ends: Array) -> Array:
            back = np.outer(ends + span, nodes + 1) / 2  # ln(theta / t)
            terms = plus(ends[:, None] - back) * (4 * np.exp(-2 * back) - 12 * np.exp(-4 * back))
            return terms @ weights * (ends + span) / 2

        values = np.asarray(plus(place))
        minus = values + np.polynomial.Chebyshev.interpolate(integral, _DEGREE, domain=(-span, 0))(place)
        return {0: theta**2 * values / 2, 4: theta**2 * minus / 2}


def _window(scales: Scales) -> Cosebi:
    return Cosebi(round(scales.x), *scales.angles)


COSEBIS = Statistic(
    "cosebis", "E_n", "mode", _window, in_files=FileNames(sacc="galaxy_shear_cosebi_ee"), needs_angles=True
)
