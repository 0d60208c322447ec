"""What each point of a data vector measures, and of which galaxies."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.theory.statistics import in_order, lens_sides
from cmabc_hpc.theory.statistics.base import SpectralWindow, Window
from cmabc_hpc.theory.tracers import LENS, Kind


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
        (p, 2) redshift bins, in the order of the statistic's kinds. Sources count from 0 through all their
        samples, and so do lenses.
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
    def ordered_pairs(self) -> Array:
        """`pairs`, with the lower of two sources, or of two lenses, first."""
        return in_order(self.statistic, self.pairs)

    def bins(self, kind: Kind) -> int:
        """Return how many redshift bins of one kind the points need."""
        return int(self.pairs[lens_sides(self.statistic) == (kind == LENS)].max(initial=-1)) + 1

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
    """One survey's sources, or its lenses.

    Attributes
    ----------
    bins
        Its redshift bins, among those of all samples of its kind.
    density, sigma_e
        Each bin's galaxies per square arcminute and dispersion of one ellipticity component, if known.
    """

    name: str
    bins: range
    density: tuple[float, ...] = ()
    sigma_e: tuple[float, ...] = ()


@dataclass(frozen=True, eq=False)
class Redshifts:
    """The distributions of one kind of galaxies: `density` is (bins, len(z)), in any normalisation.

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
