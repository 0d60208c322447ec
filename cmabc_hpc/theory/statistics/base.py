"""What a statistic is: a name, an axis, and a window for each of its points."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.theory.tracers import SOURCE, Kind

ARCMIN = np.pi / (180 * 60)

Apodisation = Literal["centred", "inside", "none"]


@dataclass(frozen=True)
class Scales:
    """Where one point lies. Each statistic reads what it needs.

    Attributes
    ----------
    x, lower, upper
        The point and the edges of its bin, along the statistic's axis. A mode has no edges, and an x of 0
        means the whole bin.
    angles
        The range of separations, in arcmin, of a statistic that integrates the correlation functions.
    apodisation, ramp
        Where that range's soft ends lie, and their width in ln(theta).
    """

    x: float
    lower: float = np.nan
    upper: float = np.nan
    angles: tuple[float, float] = (np.nan, np.nan)
    apodisation: Apodisation = "none"
    ramp: float = 0.0


class AngularWindow(ABC):
    """A point that is the integral over ln(theta) of the sum of K_n xi_n. Equal windows compare equal.

    xi_n is the Hankel transform of order n of C_ell, such as xi_0 = xi+ and xi_4 = xi-.
    """

    #: The edges of its bin or band, or the ends of a mode's range.
    lower: float
    upper: float
    #: Whether it correlates two shears, so that xi_0 also has their B modes, and xi_4 their negative.
    has_b_modes: bool = True

    @abstractmethod
    def breaks(self) -> tuple[float, ...]:
        """The increasing angles, in radians, between which the kernels are smooth. They are 0 outside."""

    @abstractmethod
    def kernels(self, theta: Array) -> dict[int, Array]:
        """Return K_n by its order n, at angles in radians, all between the first and the last break."""

    def for_mean(self) -> AngularWindow:
        """The window of the point's value, if that is narrower than its bin."""
        return self

    def for_noise(self) -> AngularWindow:
        """The window of the whole bin, whose pairs of galaxies set the point's noise."""
        return self


@dataclass(frozen=True, eq=False)
class SpectralWindow:
    """A point that is ``weights @ C(ell)``, in a band that holds the modes with lower <= ell < upper.

    `ell` increases, from 2 or more.
    """

    ell: Array
    weights: Array
    lower: float
    upper: float


Window = AngularWindow | SpectralWindow


class FileNames(NamedTuple):
    """What survey files call a statistic.

    Attributes
    ----------
    twopoint
        QUANT1 and QUANT2, in the order of the statistic's kinds.
    sacc, sacc_by_spin
        SACC's data type, and the one that names only the spins, and so also serves other fields.
    """

    twopoint: tuple[str, str] | None = None
    sacc: str | None = None
    sacc_by_spin: str | None = None


@dataclass(frozen=True)
class Statistic:
    """A linear map of C_ell.

    Attributes
    ----------
    axis
        What x is: an angle in arcmin, a multipole, or a mode counted from 1.
    kinds
        Those of its two redshift bins, with a lens first.
    needs_angles
        Whether the windows need `Scales.angles`.
    """

    name: str
    label: str
    axis: Literal["theta", "ell", "mode"]
    window: Callable[[Scales], Window]
    kinds: tuple[Kind, Kind] = (SOURCE, SOURCE)
    in_files: FileNames = FileNames()  # noqa: RUF009 (a tuple cannot change)
    needs_angles: bool = False

    @property
    def is_shear(self) -> bool:
        """Whether both bins are sources."""
        return self.kinds == (SOURCE, SOURCE)
