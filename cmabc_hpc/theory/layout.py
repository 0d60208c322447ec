"""What each point of a data vector measures, and of which galaxies."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.theory.statistics.base import Window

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


@dataclass(frozen=True)
class UnknownWindow:
    """Stands for a window that neither file nor study gives. Only a model that needs it has to ask."""

    question: str


@dataclass(frozen=True, eq=False)
class Layout:
    """A data vector of any statistics: point i is `windows[i]` applied to the spectrum of `pairs[i]`.

    A vector of spectra alone has `Bands` in its place, which keep every whole multipole.

    Attributes
    ----------
    statistic
        (p,) keys of `STATISTICS`.
    x
        (p,) angle in arcmin, multipole or mode.
    pairs
        (p, 2) redshift bins, counted from 0 through all the samples.
    """

    statistic: Array
    x: Array
    pairs: Array
    windows: tuple[Window | UnknownWindow, ...]

    def take(self, kept: Array) -> Layout:
        """Return the points at which the mask `kept` is true."""
        windows = tuple(self.windows[index] for index in np.flatnonzero(kept))
        return Layout(self.statistic[kept], self.x[kept], self.pairs[kept], windows)


@dataclass(frozen=True)
class GalaxySample:
    """The source galaxies of one survey.

    Attributes
    ----------
    bins
        Its redshift bins, among those of all samples.
    density, sigma_e
        Each bin's galaxies per square arcminute and dispersion of one ellipticity component, if known.
    """

    name: str
    bins: range
    density: tuple[float, ...] = ()
    sigma_e: tuple[float, ...] = ()


@dataclass(frozen=True, eq=False)
class Redshifts:
    """Source distributions: `density` is (bins, len(z)), in any normalisation.

    Attributes
    ----------
    samples
        None are named where a plain table gives the bins of one.
    tracers
        The bins' names, in a file that does not number them.
    """

    z: Array
    density: Array
    samples: tuple[GalaxySample, ...] = ()
    tracers: tuple[str, ...] = ()
