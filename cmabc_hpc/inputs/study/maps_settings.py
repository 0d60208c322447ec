"""The ``[maps]`` table."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from cmabc_hpc.core.errors import InputError
from cmabc_hpc.core.settings import StudyTable, setting
from cmabc_hpc.inputs.input_file import InputFile


@dataclass(frozen=True, kw_only=True)
class MapsSettings(StudyTable):
    """Which maps to make, and the bands in which to measure them."""

    advice = "[maps] is for the maps command, and for maps.as_simulations."

    nside: int = setting(256, at_least=16, at_most=8192)
    count: int = setting(200, at_least=1, at_most=1_000_000, resumable=True)
    observable: Literal["convergence", "shear"] = "convergence"
    field: Literal["lognormal", "gaussian"] = "lognormal"
    #: Minus the lowest convergence of a log-normal field: a published fit, a number, or one a redshift bin.
    shift: Literal["hilbert"] | float | tuple[float, ...] = setting("hilbert", above=0)
    mask: Literal["euclid", "none", "patch"] | InputFile = "euclid"
    #: Square degrees of the round "patch".
    area: float | None = setting(None, above=0, at_most=41_253)
    #: The coordinates of a mask file; "auto" reads them from its header.
    mask_frame: Literal["auto", "galactic", "ecliptic", "equatorial"] = "auto"
    ell_min: int = setting(20, at_least=2)
    #: The highest multipole in a band, 2 nside unless given.
    ell_max: int | None = setting(None, at_least=2)
    bands: int = setting(8, at_least=1, at_most=1000)
    ell_spacing: Literal["linear", "log"] = "linear"
    #: The library for spherical-harmonic transforms. The two agree to rounding, and so not byte for byte.
    transforms: Literal["healpy", "ducc0"] = "healpy"
    #: Whether an inference first makes these maps, and takes them as its simulations.
    as_simulations: bool = setting(False, resumable=True)

    def __post_init__(self) -> None:
        if self.nside & (self.nside - 1):
            below = 1 << (self.nside.bit_length() - 1)
            raise InputError(f"maps.nside = {self.nside} is not a power of 2. Try {below} or {2 * below}.")
        if self.highest_ell > 2 * self.nside:
            raise InputError(
                f"maps.ell_max = {self.ell_max} is beyond 2 nside = {2 * self.nside}, where HEALPix "
                "transforms lose accuracy. Lower it, or raise maps.nside."
            )
        if self.highest_ell + 1 - self.ell_min < self.bands:
            raise InputError(
                f"maps.bands = {self.bands} do not fit between ell = {self.ell_min} and {self.highest_ell}. "
                "Lower maps.bands or maps.ell_min, or raise maps.ell_max or maps.nside."
            )

    @property
    def highest_ell(self) -> int:
        """`ell_max`, with its default filled in."""
        return 2 * self.nside if self.ell_max is None else self.ell_max
