"""Spherical-harmonic transforms of HEALPix maps in RING order, by healpy or by ducc0.

Every analysis is a plain sum over the pixels, which is what the windows describe; iterating would change it.
"""

from __future__ import annotations

from typing import Any, Protocol

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.sky.mask import Mask


def highest_multipole(alm: Array) -> int:
    """Return the ell_max of coefficients in HEALPix order, from their number."""
    return round((np.sqrt(8 * len(alm) + 1) - 3) / 2)


class Transforms(Protocol):
    """Transforms at one resolution. Coefficients are complex, in HEALPix order, for m >= 0."""

    def synthesis(self, alm: Array) -> Array:
        """Return the scalar map of the whole sky."""

    def analysis(self, values: Array, highest_ell: int) -> Array:
        """Return a scalar map's coefficients."""

    def shear_synthesis(self, e_modes: Array) -> Array:
        """Return the (2, pixels) spin-2 map without B modes. Masked pixels may be left at zero."""

    def shear_analysis(self, shear: Array, highest_ell: int) -> Array:
        """Return the E and B coefficients of a spin-2 map that is zero where it is masked."""


class HealpyTransforms:
    """`Transforms` by healpy, which always works on the whole sky."""

    def __init__(self, mask: Mask) -> None:
        import healpy

        self._healpy, self._nside = healpy, mask.nside

    def synthesis(self, alm: Array) -> Array:
        """Return the scalar map of the whole sky."""
        return self._healpy.alm2map(alm, self._nside)

    def analysis(self, values: Array, highest_ell: int) -> Array:
        """Return a scalar map's coefficients, as a plain sum over pixels without iterations."""
        return self._healpy.map2alm(values, lmax=highest_ell, iter=0)

    def shear_synthesis(self, e_modes: Array) -> Array:
        """Return the (2, pixels) spin-2 map of the whole sky."""
        alms = [e_modes, np.zeros_like(e_modes)]
        return self._healpy.alm2map_spin(alms, self._nside, 2, highest_multipole(e_modes))

    def shear_analysis(self, shear: Array, highest_ell: int) -> Array:
        """Return the E and B coefficients of a spin-2 map."""
        return self._healpy.map2alm_spin(shear, 2, lmax=highest_ell)


class DuccTransforms:
    """The same sums, to rounding. Those of the shear skip the rings of pixels that are wholly masked."""

    def __init__(self, mask: Mask) -> None:
        import ducc0

        self._sht, self._pixels = ducc0.sht, 12 * mask.nside**2
        self._rings: dict[str, Any] = ducc0.healpix.Healpix_Base(mask.nside, "RING").sht_info()
        seen = np.maximum.reduceat(mask.weights(), self._rings["ringstart"].astype(int)) > 0
        self._seen_rings = {name: values[seen] for name, values in self._rings.items()}

    def synthesis(self, alm: Array) -> Array:
        """Return the scalar map of the whole sky."""
        return self._sht.synthesis(alm=alm[None], lmax=highest_multipole(alm), spin=0, **self._rings)[0]

    def analysis(self, values: Array, highest_ell: int) -> Array:
        """Return a scalar map's coefficients, as a plain sum over pixels."""
        return self._summed(values[None], highest_ell, 0, self._rings)[0]

    def shear_synthesis(self, e_modes: Array) -> Array:
        """Return the (2, pixels) spin-2 map, which is zero on rings that are wholly masked."""
        return self._sht.synthesis(
            alm=e_modes[None],
            map=np.zeros((2, self._pixels)),
            lmax=highest_multipole(e_modes),
            spin=2,
            mode="GRAD_ONLY",
            **self._seen_rings,
        )

    def shear_analysis(self, shear: Array, highest_ell: int) -> Array:
        """Return the E and B coefficients, from the rings that are not wholly masked."""
        return self._summed(shear, highest_ell, 2, self._seen_rings)

    def _summed(self, maps: Array, highest_ell: int, spin: int, rings: dict[str, Any]) -> Array:
        alm = self._sht.adjoint_synthesis(map=maps, lmax=highest_ell, spin=spin, **rings)
        alm *= 4 * np.pi / self._pixels
        return alm


def make_transforms(library: str, mask: Mask) -> Transforms:
    """Return the transforms of `library`, which is "ducc0" or "healpy"."""
    return DuccTransforms(mask) if library == "ducc0" else HealpyTransforms(mask)
