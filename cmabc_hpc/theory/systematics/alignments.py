"""Intrinsic alignments: the non-linear alignment model, its trends with redshift and mass, and TATT."""

from __future__ import annotations

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.theory.systematics.base import Nuisance, Systematic, Values
from cmabc_hpc.theory.tracers import Tracers

AMPLITUDE = Nuisance("A_IA", 2.0)
DENSITY_WEIGHTING = Nuisance("b_TA", 0.0, limits=(-20, 20))
TORQUE = Nuisance("A_2", 0.0)

_PIVOT_REDSHIFT, _PIVOT_LOG_MASS = 0.62, 13.5


def _redshift_trend(z: Array, slope: Array) -> Array:
    return np.exp(slope * np.log((1 + z) / (1 + _PIVOT_REDSHIFT)))


class NonLinearAlignments(Systematic):
    """A = A_IA (Bridle & King 2007). The default amplitude is the paper's."""

    title, parameters, standard, is_alignment = "NLA", (AMPLITUDE,), True, True

    def apply(self, tracers: Tracers, values: Values) -> None:
        """Scale the sources' alignment."""
        tracers.alignment = tracers.alignment * values[AMPLITUDE.name]


class RedshiftTrend(Systematic):
    """A is multiplied by ((1 + z) / 1.62)^eta_IA."""

    title, is_alignment = "NLA-z", True
    parameters = (Nuisance("eta_IA", 0.0, limits=(-50, 50)),)

    def apply(self, tracers: Tracers, values: Values) -> None:
        """Scale the alignment in each shell."""
        tracers.alignment = tracers.alignment * _redshift_trend(tracers.z, values["eta_IA"])


class MassTrend(Systematic):
    """A is multiplied by f_red (M / 10^13.5)^beta_IA (Wright et al. 2025).

    Only a bin's red galaxies align. f_red is their share, and M their haloes' mean mass in M_sun / h.
    """

    title, is_alignment = "NLA-M", True
    parameters = (
        Nuisance("beta_IA", 0.0, limits=(-10, 10), needs="log_M"),
        Nuisance("log_M", _PIVOT_LOG_MASS, per_bin=True, limits=(5, 20), needs="beta_IA"),
        Nuisance("f_red", 1.0, per_bin=True, limits=(-1, 2)),
    )

    def apply(self, tracers: Tracers, values: Values) -> None:
        """Scale the alignment of each bin."""
        trend = 10 ** (values["beta_IA"] * (values["log_M"] - _PIVOT_LOG_MASS))
        tracers.alignment = tracers.alignment * (values["f_red"] * trend)


class DensityWeighting(Systematic):
    """Alignments are seen where the sources are: their shear gains the factor 1 + b_TA delta."""

    title, parameters, is_alignment = "density-weighted alignments", (DENSITY_WEIGHTING,), True

    def apply(self, tracers: Tracers, values: Values) -> None:
        """Set the bias of the aligned sources."""
        tracers.density_weighting = tracers.density_weighting + values[DENSITY_WEIGHTING.name]


class TidalTorque(Systematic):
    """Shapes follow the square of the tidal field, by A_2 ((1 + z) / 1.62)^eta_2 (Blazek et al. 2019)."""

    title, is_alignment = "tidal torquing", True
    parameters = (TORQUE, Nuisance("eta_2", 0.0, limits=(-50, 50), needs=TORQUE.name))

    def apply(self, tracers: Tracers, values: Values) -> None:
        """Set the amplitude in each shell."""
        tracers.torque = tracers.torque + values[TORQUE.name] * _redshift_trend(tracers.z, values["eta_2"])
