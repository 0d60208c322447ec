"""Errors in the calibration of the galaxies' redshifts."""

from __future__ import annotations

from cmabc_hpc.theory.systematics.base import Nuisance, Systematic, Values
from cmabc_hpc.theory.tracers import LENS, Tracers

SHIFT = Nuisance("dz", 0.0, per_bin=True, limits=(-2, 2))
LENS_SHIFT = Nuisance("dz_lens", 0.0, per_bin=True, limits=(-2, 2))
STRETCH = Nuisance("stretch", 1.0, per_bin=True, limits=(0, 5))


class RedshiftShift(Systematic):
    """n(z) becomes n(z - dz), so a positive shift moves the sources away."""

    title, parameters, standard = "redshift shifts", (SHIFT,), True

    def apply(self, tracers: Tracers, values: Values) -> None:
        """Look each shell up at a lower redshift of the tabulated n(z)."""
        tracers.tabulated_edges = tracers.tabulated_edges - values[self.parameters[0].name]


class LensShift(RedshiftShift):
    """The same shift, of the lenses."""

    parameters, kind = (LENS_SHIFT,), LENS


class LensStretch(Systematic):
    """n(z) becomes n((z - mean) / stretch + mean), and is shifted only then (Porredon et al. 2022)."""

    title, parameters, kind = "stretched lens bins", (STRETCH,), LENS

    def apply(self, tracers: Tracers, values: Values) -> None:
        """Look each shell up nearer to the mean. This undoes the changes of n(z), so it follows the shift."""
        gaps = tracers.tabulated_edges - tracers.mean_z
        tracers.tabulated_edges = tracers.mean_z + gaps / values[STRETCH.name]
