"""The correlation functions, int dell ell C J_n(ell theta) / (2 pi), averaged over bins of angle.

The order n is 0 for xi+ and w(theta), 2 for gamma_t, and 4 for xi-.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.theory.statistics.base import ARCMIN, AngularWindow, FileNames, Scales, Statistic
from cmabc_hpc.theory.tracers import LENS, SOURCE, Kind

#: An annulus of this relative half-width gives the value at its centre, to about its square.
_THIN = 1e-3


@dataclass(frozen=True)
class Annulus(AngularWindow):
    """The mean with the weight theta dtheta, as pairs are counted in a wide field. Edges are in arcmin."""

    order: int
    lower: float
    upper: float
    #: The angle at which the value is taken, or 0 for the mean over the bin.
    at: float = 0.0
    has_b_modes: bool = True

    def breaks(self) -> tuple[float, ...]:
        """The edges of the bin."""
        return self.lower * ARCMIN, self.upper * ARCMIN

    def kernels(self, theta: Array) -> dict[int, Array]:
        """Return theta^2, normalised over the bin."""
        return {self.order: 2 * (theta / ARCMIN) ** 2 / (self.upper**2 - self.lower**2)}

    def for_mean(self) -> Annulus:
        """A thin annulus, if the value is taken at one angle."""
        return replace(self, lower=self.at * (1 - _THIN), upper=self.at * (1 + _THIN)) if self.at else self

    def for_noise(self) -> Annulus:
        """The bin alone, which pairs of redshift bins share even if their angles differ."""
        return replace(self, at=0.0)


def _correlation(
    name: str, label: str, order: int, kinds: tuple[Kind, Kind], in_files: FileNames
) -> Statistic:
    def window(scales: Scales) -> Annulus:
        return Annulus(order, scales.lower, scales.upper, scales.x, LENS not in kinds)

    return Statistic(name, label, "theta", window, kinds, in_files)


XI_PLUS = _correlation(
    "xip", "xi+", 0, (SOURCE, SOURCE), FileNames(("G+R", "G+R"), "galaxy_shear_xi_plus", "xi_plus_re")
)
XI_MINUS = _correlation(
    "xim", "xi-", 4, (SOURCE, SOURCE), FileNames(("G-R", "G-R"), "galaxy_shear_xi_minus", "xi_minus_re")
)
GAMMA_T = _correlation(
    "gammat", "gamma_t", 2, (LENS, SOURCE), FileNames(("GPR", "G+R"), "galaxy_shearDensity_xi_t", "xi_0e")
)
W_THETA = _correlation(
    "wtheta", "w(theta)", 0, (LENS, LENS), FileNames(("GPR", "GPR"), "galaxy_density_xi", "xi_00")
)
