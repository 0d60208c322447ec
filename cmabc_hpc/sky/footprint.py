"""The built-in footprints: a round patch, and an approximation to that of the Euclid Wide Survey.

Euclid avoids the ecliptic and the Galactic plane. The 15 numbers below were fitted to overlap a map of the
footprint of Euclid Collaboration: Scaramella et al. (2022) at the paper's sky fraction.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.sky.pixels import chunks

F_SKY = 0.3636
SKY_SQUARE_DEGREES = 360**2 / np.pi

_ECLIPTIC_POLE = np.array([-0.096477, 0.862286, 0.497147])
_LOWEST_ECLIPTIC_LATITUDE = 11.1
#: The lowest Galactic latitude, in degrees: a constant, then the cosine and sine of 1, 2 and 3 longitudes.
_NORTH = (33.3, 13.2, -5.1, 6.0, -8.2, 1.5, -4.1)
_SOUTH = (37.3, -8.8, 10.9, 2.8, -11.7, 1.6, 5.2)


def _lowest_latitude(series: tuple[float, ...], phase: Array) -> Array:
    harmonics = np.array(series[1::2]) - 1j * np.array(series[2::2])
    return np.polyval([*harmonics[::-1], series[0]], phase).real


def _margin(direction: Array) -> Array:
    """Degrees by which (3, n) unit vectors clear both cuts."""
    x, y, z = direction
    phase = (x + 1j * y) / np.hypot(x, y)
    lowest = np.where(z > 0, _lowest_latitude(_NORTH, phase), _lowest_latitude(_SOUTH, phase))
    galactic = np.degrees(np.arcsin(np.abs(z))) - lowest
    # Not a matrix product, whose rounding depends on the BLAS and could move a pixel across the edge.
    height = np.abs(sum(pole * axis for pole, axis in zip(_ECLIPTIC_POLE, direction, strict=True)))
    ecliptic = np.degrees(np.arcsin(np.minimum(height, 1))) - _LOWEST_ECLIPTIC_LATITUDE
    return np.minimum(galactic, ecliptic)


def _best_pixels(nside: int, merit: Callable[[Array], Array], f_sky: float) -> Array:
    """Return a RING map that is 1 on the fraction `f_sky` of the pixels whose directions score highest."""
    import healpy

    scores = np.empty(12 * nside**2, np.float32)
    for part in chunks(len(scores)):
        scores[part] = merit(np.array(healpy.pix2vec(nside, np.arange(part.start, part.stop))))
    masked = round((1 - f_sky) * len(scores))
    return (scores >= np.partition(scores, masked)[masked]).astype(np.float32)


def euclid_footprint(nside: int) -> Array:
    """Return the footprint in Galactic coordinates. Its edge moves a little to give F_SKY at any nside."""
    return _best_pixels(nside, _margin, F_SKY)


def round_patch(nside: int, f_sky: float) -> Array:
    """Return a disc at longitude and latitude 0, where HEALPix's pixels are most regular."""
    return _best_pixels(nside, lambda direction: direction[0] - 1, f_sky)
