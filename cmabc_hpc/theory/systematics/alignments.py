"""Intrinsic alignments: the non-linear alignment model, and factors for its trends with redshift and mass."""

from __future__ import annotations

import numpy as np

from cmabc_hpc.theory.systematics.base import Nuisance, Systematic, Values
from cmabc_hpc.theory.tracers import Tracers

AMPLITUDE = Nuisance("A_IA", 2.0)

_PIVOT_REDSHIFT, _PIVOT_LOG_MASS = 0.62, 13.5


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
        trend = np.exp(values["eta_IA"] * np.log((1 + tracers.z) / (1 + _PIVOT_REDSHIFT)))
        tracers.alignment = tracers.alignment * trend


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
