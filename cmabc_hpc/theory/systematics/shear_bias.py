"""Errors in the measurement of shapes: the measured shear is (1 + m) gamma + c."""

from __future__ import annotations

from cmabc_hpc.theory.systematics.base import Nuisance, Systematic, Values
from cmabc_hpc.theory.tracers import Tracers

OFFSET = Nuisance("delta_c", 0.0, limits=(-0.1, 0.1))


class MultiplicativeBias(Systematic):
    """A pair's spectrum is multiplied by (1 + m_i) (1 + m_j)."""

    title = "multiplicative bias"
    parameters = (Nuisance("m", 0.0, per_bin=True, limits=(-1, 1)),)

    def apply(self, tracers: Tracers, values: Values) -> None:
        """Scale each bin's measured shear, alignments included."""
        tracers.response = tracers.response * (1 + values["m"])


class AdditiveBias(Systematic):
    """A constant shear adds delta_c^2 to xi+, and nothing to any other statistic."""

    title, parameters = "a constant shear", (OFFSET,)

    def apply(self, tracers: Tracers, values: Values) -> None:
        """Add the constant to the measured shear."""
        tracers.offset = tracers.offset + values[OFFSET.name]
