"""Two-point statistics of sources and lenses, each a linear map of C_ell. A new one is a file and a line here."""

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.theory.statistics import bandpowers, cosebis, spectrum, xi
from cmabc_hpc.theory.tracers import LENS

STATISTICS = {
    statistic.name: statistic
    for statistic in (
        spectrum.SPECTRUM,
        xi.XI_PLUS,
        xi.XI_MINUS,
        cosebis.COSEBIS,
        bandpowers.BAND_POWERS,
        xi.GAMMA_T,
        xi.W_THETA,
        spectrum.GALAXY_SHEAR,
        spectrum.CLUSTERING,
    )
}


def lens_sides(names: Array) -> Array:
    """Return (p, 2) flags: whether the first and the second bin of each of the statistics `names` is a lens."""
    distinct, place = np.unique(names, return_inverse=True)
    return np.array([[kind == LENS for kind in STATISTICS[name].kinds] for name in distinct], bool)[place]


def in_order(names: Array, pairs: Array) -> Array:
    """Return (p, 2) `pairs` in their one standard form: the lens first, and of two alike bins the lower."""
    sides = lens_sides(names)
    return np.where(sides[:, :1] == sides[:, 1:], np.sort(pairs, axis=1), pairs)
