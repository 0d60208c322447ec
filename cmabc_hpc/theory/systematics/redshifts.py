"""Errors in the calibration of the sources' redshifts."""

from __future__ import annotations

from cmabc_hpc.theory.systematics.base import Nuisance, Systematic, Values
from cmabc_hpc.theory.tracers import Tracers

SHIFT = Nuisance("dz", 0.0, per_bin=True, limits=(-2, 2))


class RedshiftShift(Systematic):
    """n(z) becomes n(z - dz), so a positive shift moves the sources away."""

    title, parameters, standard = "redshift shifts", (SHIFT,), True

    def apply(self, tracers: Tracers, values: Values) -> None:
        """Look each shell up at a lower redshift of the tabulated n(z)."""
        tracers.tabulated_edges = tracers.tabulated_edges - values[SHIFT.name]
