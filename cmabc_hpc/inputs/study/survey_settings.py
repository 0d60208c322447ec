"""The ``[survey]`` table: sky area, source galaxies and multipoles. Its defaults are the paper's survey."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.core.settings import StudyTable, setting
from cmabc_hpc.core.words import counted
from cmabc_hpc.inputs.input_file import InputFile
from cmabc_hpc.theory import HIGHEST_ELL, LOWEST_ELL

MOST_BINS = 30

_ARCMIN2_PER_STERADIAN = (60 * 180 / np.pi) ** 2

#: In square degrees.
WHOLE_SKY = 4 * np.pi * (180 / np.pi) ** 2

_F_SKY = 0.3636


class _Default(tuple[float, ...]):
    """A value that the study did not give."""


@dataclass(frozen=True, kw_only=True)
class SurveySettings(StudyTable):
    """The ``[survey]`` table. Multipoles, bands and n(z) that come with the data replace those given here."""

    advice = "Points and n(z) from files replace those of [survey], and scale cuts go in [data]."

    f_sky: float = setting(_F_SKY, above=0, at_most=1)
    #: In square degrees, in place of `f_sky`: one area for all, or a table with one for each source sample.
    area: float | dict[str, float] | None = None
    #: The square degrees that the samples of such a table share.
    overlap: float = setting(0.0, at_least=0)
    #: Galaxies per square arcminute: the total, which the bins share, or one number a bin.
    density: tuple[float, ...] = setting(_Default([30.0]), above=0)
    #: Dispersion of the complex ellipticity, sqrt(2) times that of one component: one number, or one a bin.
    sigma_eps: tuple[float, ...] = setting(_Default([0.31]), at_least=0)

    #: Whether a data point is the mean over a band of multipoles, or the value at one multipole.
    bands: bool = False
    ell_min: float = setting(25.0, at_least=LOWEST_ELL)
    ell_max: float = setting(4000.0, at_most=HIGHEST_ELL)
    ell_count: int = setting(10, at_least=1, at_most=20_000)
    ell_spacing: Literal["linear", "log"] = "linear"
    #: The multipoles, or the edges of the bands, in place of the four keys above.
    ell: tuple[float, ...] = setting((), at_least=LOWEST_ELL, at_most=HIGHEST_ELL)

    #: A table of z and one n(z) column a bin, in place of all the keys below.
    nz: InputFile | None = None
    #: n(z) is proportional to z^alpha exp(-(z / z0)^beta) between z_min and z_max.
    nz_alpha: float = setting(2.0, at_least=0, at_most=20)
    nz_beta: float = setting(1.5, above=0, at_most=20)
    nz_z0: float = setting(0.636396, above=0)
    z_min: float = setting(0.001, at_least=0)
    z_max: float = setting(2.5, at_most=10)
    #: Tomographic bins: how many, with equal numbers of galaxies, or a list of edges in photometric redshift.
    bins: int | tuple[float, ...] = setting(1, at_least=0)
    #: Gaussian scatter of the photometric redshifts, over 1 + z.
    photo_z_scatter: float = setting(0.0, at_least=0, at_most=1)

    #: The lenses' n(z): a table like `nz`, or else the formula above, cut as by `bins`.
    lens_nz: InputFile | None = None
    lens_bins: int | tuple[float, ...] | None = setting(None, at_least=0)
    #: Lenses per square arcminute: the total, which their bins share, or one number a bin.
    lens_density: tuple[float, ...] = setting((), above=0)

    def __post_init__(self) -> None:
        self._take_area()
        for low, high in (("ell_min", "ell_max"), ("z_min", "z_max")):
            if getattr(self, low) >= getattr(self, high):
                raise InputError(
                    f"survey.{low} = {getattr(self, low):g} must be below "
                    f"survey.{high} = {getattr(self, high):g}."
                )
        if any(low >= high for low, high in pairwise(self.ell)):
            raise InputError("survey.ell must increase from each value to the next.")
        if self.bands and len(self.ell) == 1:
            raise InputError("survey.ell gives the edges when survey.bands = true, so it needs two or more.")
        self._check_bins("bins", "nz", self.bins != 1)
        if self.lens_bins is not None:
            self._check_bins("lens_bins", "lens_nz", True)

    def _check_bins(self, key: str, table: str, is_given: bool) -> None:
        bins = getattr(self, key)
        if not 1 <= (bins if isinstance(bins, int) else len(bins) - 1) <= MOST_BINS:
            raise InputError(
                f"survey.{key} must be a number of redshift bins, 1 to {MOST_BINS}, or a list of their edges."
            )
        if isinstance(bins, tuple) and any(low >= high for low, high in pairwise(bins)):
            raise InputError(f"survey.{key}: the edges must increase from each value to the next.")
        if getattr(self, table) is not None and is_given:
            raise InputError(f"survey.{table} has one column a redshift bin, so leave survey.{key} out.")

    def _take_area(self) -> None:
        """Set `f_sky` from the area, or from the largest."""
        if self.overlap and not isinstance(self.area, dict):
            raise InputError(
                "survey.overlap needs an area for each sample, as in survey.area = {des = 4143, kids = 777}."
            )
        if self.area is None:
            return
        areas = list(self.area.values()) if isinstance(self.area, dict) else [self.area]
        if not areas or min(areas) <= 0 or max(areas) > round(WHOLE_SKY):
            raise InputError(f"survey.area must be above 0 and at most {WHOLE_SKY:,.0f} square degrees.")
        if self.overlap > min(areas):
            raise InputError(f"survey.overlap = {self.overlap:g} is more than the area of a sample.")
        f_sky = min(max(areas) / WHOLE_SKY, 1.0)
        if self.f_sky not in (_F_SKY, f_sky):
            raise InputError(
                f"survey.f_sky = {self.f_sky:g} contradicts survey.area. Leave it out, and set "
                f"survey.area = {self.f_sky * WHOLE_SKY:.0f} for that much sky."
            )
        object.__setattr__(self, "f_sky", f_sky)

    def gives(self, key: Literal["area", "density", "sigma_eps"]) -> bool:
        """Whether the study has its own value, and not the paper's by default."""
        if key == "area":
            return self.area is not None or self.f_sky != _F_SKY
        return not isinstance(getattr(self, key), _Default)

    @property
    def bin_count(self) -> int:
        """The number of redshift bins that `bins` asks for."""
        return self.bins if isinstance(self.bins, int) else len(self.bins) - 1

    def multipoles(self) -> Array:
        """Return the multipoles of the data points or, with `bands`, the edges of the bands."""
        if self.ell:
            return np.array(self.ell)
        space = np.linspace if self.ell_spacing == "linear" else np.geomspace
        return space(self.ell_min, self.ell_max, self.ell_count + self.bands)

    def noise(self, shares: Array, convention: str) -> Array:
        """Return the shape-noise spectrum of each redshift bin.

        It is sigma_eps^2 / (2 nbar) in the "knox" convention, which is what a map of the convergence holds,
        and sigma_eps^2 / nbar in the "paper" one, with nbar per steradian.

        Parameters
        ----------
        shares
            The fraction of all galaxies in each bin, used when `density` is one number.
        """
        for key in ("density", "sigma_eps"):
            if (count := len(getattr(self, key))) not in (1, len(shares)):
                raise InputError(
                    f"survey.{key} has {count} values for {counted(len(shares), 'redshift bin')}. "
                    "Give one number, or one a bin."
                )
        density = np.array(self.density) if len(self.density) > 1 else self.density[0] * shares
        components = 2 if convention == "knox" else 1
        return np.square(self.sigma_eps) / (components * density * _ARCMIN2_PER_STERADIAN)
