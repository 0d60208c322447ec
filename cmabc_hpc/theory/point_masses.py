"""The tangential shear of mass that lies inside the smallest scale of the model (MacCrann et al. 2020)."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.theory.binning import Binning
from cmabc_hpc.theory.limber import lensing_efficiency, shell_edges
from cmabc_hpc.theory.matter.tables import HUBBLE_DISTANCE, shell_distances
from cmabc_hpc.theory.spectra import Probes
from cmabc_hpc.theory.statistics.base import ARCMIN
from cmabc_hpc.theory.statistics.xi import GAMMA_T
from cmabc_hpc.theory.tracers import LENS, SOURCE

#: 4 pi G / c^2 in Mpc, for a mass of 1e13 suns.
_UNIT = 4 * np.pi * 4.7854e-20 * 1e13

#: Templates must not move with the parameters, so their geometry is that of a flat universe of this Omega_m.
_OMEGA_M = 0.3


def point_mass_templates(probes: Probes, values: Mapping[str, float], binning: Binning) -> Array:
    """Return the (lenses, p) gamma_t of 1e13 M_sun / h in each lens bin, which is beta_ls / theta^2.

    beta_ls is 4 pi G / c^2 times the mean over the lenses of (1 + z) / chi <max(0, 1 - chi / chi_source)>.
    """
    edges = shell_edges(probes.z_max)
    z = (edges[1:] + edges[:-1]) / 2
    radii = (HUBBLE_DISTANCE / np.sqrt(1 + _OMEGA_M * ((1 + at) ** 3 - 1)) for at in (edges, z))
    distance, thickness = shell_distances(edges, *radii)
    [sources], [lenses] = (
        probes.galaxies[kind].in_cells(probes.tracers(kind, values, edges).tabulated_edges)
        for kind in (SOURCE, LENS)
    )
    beta = _UNIT * lenses * (1 + z) / distance @ lensing_efficiency(sources, distance, thickness).T
    points = np.flatnonzero(binning.statistic == GAMMA_T.name)
    lens, source = binning.pairs[points].T
    templates = np.zeros((len(beta), len(binning.x)))
    templates[lens, points] = beta[lens, source] / (binning.x[points] * ARCMIN) ** 2
    return templates
