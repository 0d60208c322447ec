"""What each point of a data vector measures, and of which galaxies."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.theory.statistics.base import SpectralWindow, Window

#: Limber's approximation fails below the first multipole; pyccl's P(k) ends too early for more than the last.
LOWEST_ELL, HIGHEST_ELL = 2, 100_000


@dataclass(frozen=True)
class UnknownWindow:
    """Stands for a window that neither file nor study gives. Only a model that needs it has to ask."""

    question: str
    lower: float = np.nan
    upper: float = np.nan


@dataclass(frozen=True, eq=False)
class Layout:
    """A data vector of any statistics: point i is `windows[i]` applied to the spectrum of `pairs[i]`.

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

    @property
    def is_spectral(self) -> bool:
        """Whether the points are spectra of one form, whose own multipoles can serve the model as they are."""
        has_weights = all(isinstance(window, SpectralWindow) for window in self.windows)
        return has_weights and not {"cl", "bandpowers"} <= set(self.statistic)

    @property
    def edges(self) -> Array:
        """(2, p) lower and upper edge of each point's bin, band or range. NaN where the window is unknown."""
        return np.array([(window.lower, window.upper) for window in self.windows], float).T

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
