"""What a statistic is: a name, an axis, and a window for each of its points."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from cmabc_hpc.core.arrays import Array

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
    """A point that is the integral over ln(theta) of K_+ xi_+ + K_- xi_-. Equal windows compare equal."""

    #: The edges of its bin or band, or the ends of a mode's range.
    lower: float
    upper: float

    @abstractmethod
    def breaks(self) -> tuple[float, ...]:
        """The increasing angles, in radians, between which the kernels are smooth. They are 0 outside."""

    @abstractmethod
    def kernels(self, theta: Array) -> tuple[Array, Array]:
        """Return K_+ and K_- at angles in radians, all between the first and the last break."""

    def for_mean(self) -> AngularWindow:
        """The window of the point's value, if that is narrower than the bin whose pairs set its noise."""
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


@dataclass(frozen=True)
class Statistic:
    """A linear map of C_ell.

    Attributes
    ----------
    axis
        What x is: an angle in arcmin, a multipole, or a mode counted from 1.
    needs_angles
        Whether the windows need `Scales.angles`.
    """

    name: str
    label: str
    axis: Literal["theta", "ell", "mode"]
    window: Callable[[Scales], Window]
    needs_angles: bool = False
