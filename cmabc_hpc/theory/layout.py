"""What each point of a data vector measures, and of which galaxies."""

from __future__ import annotations

from dataclasses import dataclass

from cmabc_hpc.core.arrays import Array

#: Limber's approximation fails below the first multipole; pyccl's P(k) ends too early for more than the last.
LOWEST_ELL, HIGHEST_ELL = 2, 100_000


@dataclass(frozen=True, eq=False)
class Bands:
    """How p data points follow from spectra: ``y[i] = windows[i] @ C(pairs[i], ell)``.

    Attributes
    ----------
    pairs
        (p, 2) redshift bins of each point, counted from 0.
    ell
        (L,) increasing multipoles at which the windows are given.
    windows
        (p, L) weights, with any factor such as ell^2 included.
    lower, upper
        (p,) edges of each band, which holds the modes with lower <= ell < upper.
    """

    pairs: Array
    ell: Array
    windows: Array
    lower: Array
    upper: Array


@dataclass(frozen=True, eq=False)
class Redshifts:
    """Source distributions: `density` is (bins, len(z)), in any normalisation."""

    z: Array
    density: Array
