"""How a mask mixes multipoles, and E modes with B modes, without forming the mixing matrices.

A mask multiplies each correlation function of a field by its own (Chon et al. 2004). The products are
polynomials in cos(theta), so Gauss-Legendre quadrature transforms them exactly.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from cmabc_hpc.core.arrays import Array

#: Multipoles whose functions are held at once.
_BLOCK = 128


def wigner_d(m: int, n: int, cosine: Array, size: int) -> Iterator[tuple[slice, Array]]:
    """Yield d^ell_mn for m <= ell < size, a block of rows at a time. (m, n) is (0, 0), (2, 2) or (2, -2)."""
    before, now = np.zeros_like(cosine), ((1 + np.sign(n) * cosine) / 2) ** m
    for start in range(m, size, _BLOCK):
        block = np.empty((min(_BLOCK, size - start), len(cosine)))
        for ell, row in enumerate(block, start):
            row[:] = now
            offset, back = (m * n / (ell * (ell + 1)), (ell**2 - m**2) / ell) if ell else (0, 0)
            forward = ((ell + 1) ** 2 - m**2) / (ell + 1)
            before, now = now, ((2 * ell + 1) * (cosine - offset) * now - back * before) / forward
        yield slice(start, start + len(block)), block


class Mixing:
    """Applies a mask's mixing matrices to spectra. What goes in and what comes out end below `size`."""

    def __init__(self, mask_spectrum: Array, size: int) -> None:
        from scipy.special import roots_legendre

        self._cosine, weights = roots_legendre(size + len(mask_spectrum) // 2)
        self._overlap = 2 * np.pi * weights * self._correlation(mask_spectrum[None], 0, 0)

    def _correlation(self, spectra: Array, m: int, n: int) -> Array:
        terms = spectra * (2 * np.arange(spectra.shape[1]) + 1) / (4 * np.pi)
        total = np.zeros((len(spectra), len(self._cosine)))
        for part, functions in wigner_d(m, n, self._cosine, spectra.shape[1]):
            total += terms[:, part] @ functions
        return total

    def _through_mask(self, spectra: Array, m: int, n: int, size: int) -> Array:
        masked = self._correlation(spectra, m, n) * self._overlap
        result = np.zeros((len(spectra), size))
        for part, functions in wigner_d(m, n, self._cosine, size):
            result[:, part] = masked @ functions.T
        return result

    def scalar(self, spectra: Array, size: int) -> Array:
        """Return the mean masked spectra of scalar fields with the rows of `spectra` (Hivon et al. 2002)."""
        return self._through_mask(spectra, 0, 0, size)

    def shear(self, spectra: Array, size: int) -> tuple[Array, Array]:
        """Return the mean masked EE and BB spectra of spin-2 fields with E modes alone."""
        plus, minus = (self._through_mask(spectra, 2, n, size) for n in (2, -2))
        return (plus + minus) / 2, (plus - minus) / 2
