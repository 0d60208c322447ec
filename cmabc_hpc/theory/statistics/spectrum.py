"""The spectrum itself, as a mean over the whole multipoles of a band. A survey's file may bring other windows."""

from __future__ import annotations

import numpy as np

from cmabc_hpc.theory.statistics.base import FileNames, Scales, SpectralWindow, Statistic
from cmabc_hpc.theory.tracers import LENS, SOURCE


def _window(scales: Scales) -> SpectralWindow:
    """Every mode with lower <= ell < upper weighs alike."""
    ell = np.arange(*np.ceil(np.array([scales.lower, scales.upper]) * (1 - 1e-12)))
    return SpectralWindow(ell, (2 * ell + 1) / (2 * ell + 1).sum(), scales.lower, scales.upper)


SPECTRUM = Statistic(
    "cl", "C_ell", "ell", _window, (SOURCE, SOURCE), FileNames(("GEF", "GEF"), "galaxy_shear_cl_ee", "cl_ee")
)
GALAXY_SHEAR = Statistic(
    "cl_ggl",
    "C_ell of lenses and shear",
    "ell",
    _window,
    (LENS, SOURCE),
    FileNames(("GPF", "GEF"), "galaxy_shearDensity_cl_e", "cl_0e"),
)
CLUSTERING = Statistic(
    "cl_clustering",
    "C_ell of clustering",
    "ell",
    _window,
    (LENS, LENS),
    FileNames(("GPF", "GPF"), "galaxy_density_cl", "cl_00"),
)
