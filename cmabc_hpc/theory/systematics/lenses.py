"""How the counts of lens galaxies follow matter: linear bias, and magnification."""

from __future__ import annotations

from cmabc_hpc.theory.systematics.base import REQUIRED, Nuisance, Systematic, Values
from cmabc_hpc.theory.tracers import LENS, Tracers


class LinearBias(Systematic):
    """A lens bin's overdensity is b times that of matter, at every scale and redshift."""

    title, kind, standard = "linear bias", LENS, True
    parameters = (Nuisance("b", REQUIRED, per_bin=True, limits=(-1, 50)),)

    def apply(self, tracers: Tracers, values: Values) -> None:
        """Scale each bin's clustering."""
        tracers.bias = tracers.bias * values["b"]


class Magnification(Systematic):
    """Counts gain 2 (alpha - 1) kappa, where alpha = -dlnN(> F) / dlnF is their slope at the flux limit."""

    title, kind = "magnification", LENS
    parameters = (Nuisance("alpha_mag", 1.0, per_bin=True, limits=(-20, 20)),)

    def apply(self, tracers: Tracers, values: Values) -> None:
        """Add the convergence of the matter in front of the lenses."""
        tracers.magnification = tracers.magnification + 2 * (values["alpha_mag"] - 1)
