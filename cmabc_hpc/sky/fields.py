"""Gaussian and shifted log-normal convergence fields with a given spectrum.

A map holds the field's values at the pixel centres, not its means over the pixels. So there is no pixel
window to apply or remove, and the spectrum is the input's up to the band limit.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cmabc_hpc.core.arrays import Array

#: The fit of `hilbert_shift` is a quartic that turns up beyond its simulations' last source plane.
_HIGHEST_FIT_REDSHIFT = 4.0


def band_limit(nside: int) -> int:
    """Return the highest multipole of a field.

    It lies above 2 nside, because a mask moves power from there into the last band. It lies below the usual
    3 nside, because the exponential makes power out to twice the limit, and pixels alias that into the bands.
    """
    return 5 * nside // 2


def hilbert_shift(z: Array, density: Array) -> float:
    """Return the log-normal shift of sources with the redshift distribution `density`.

    The fit of Hilbert, Hartlap & Schneider (2011) to ray tracing through the Millennium Simulation,
    0.008 z + 0.029 z^2 - 0.0079 z^3 + 0.00065 z^4, is for one source plane. The convergence is linear in
    n(z), so the shift, which is minus its lowest value, is averaged over the sources.
    """
    planes = np.polyval([0.00065, -0.0079, 0.029, 0.008, 0], np.minimum(z, _HIGHEST_FIT_REDSHIFT))
    return float(np.trapezoid(planes * density, z) / np.trapezoid(density, z))


def point_variance(spectrum: Array) -> float:
    """Return the sum of (2 ell + 1) C_ell / (4 pi), for a spectrum that starts at ell = 0."""
    return float((2 * np.arange(len(spectrum)) + 1) @ spectrum / (4 * np.pi))


def unit_alm(size: int, *, rng: np.random.Generator) -> Array:
    """Draw the coefficients, for ell < `size` in HEALPix order, of a real Gaussian field with C_ell = 2."""
    alm = rng.standard_normal(size * (size + 1)).view(complex)
    alm[:size] = np.sqrt(2) * alm[:size].real
    return alm


@dataclass(frozen=True, eq=False)
class Field:
    """A convergence field: kappa = shift (exp(g - var(g) / 2) - 1), or g itself if `shift` is None."""

    gaussian_spectrum: Array
    shift: float | None

    @cached_property
    def gaussian_variance(self) -> float:
        """The variance of g at one point of the sky."""
        return point_variance(self.gaussian_spectrum)

    @property
    def skewness(self) -> float:
        """The one-point skewness: sqrt(v) (3 + v) with v = exp(var(g)) - 1 for a log-normal field."""
        if self.shift is None:
            return 0.0
        v = np.expm1(self.gaussian_variance)
        return float(np.sqrt(v) * (3 + v))

    def convergence(self, gaussian: Array) -> Array:
        """Turn values of g into the convergence, in place."""
        if self.shift is not None:
            gaussian -= self.gaussian_variance / 2
            np.exp(gaussian, out=gaussian)
            gaussian -= 1
            gaussian *= self.shift
        return gaussian
