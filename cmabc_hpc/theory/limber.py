"""The kernels of shear spectra in Limber's approximation. Shells are the last axis, and bins the one before."""

from __future__ import annotations

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.theory.matter.tables import LightCone

#: Enough for 1e-5 of a spectrum.
SHELLS = 768


def shell_edges(z_max: float, count: int = SHELLS) -> Array:
    """Return the redshifts between shells. They crowd towards the observer, where k changes fastest."""
    u = np.linspace(0, 1, count + 1)
    return np.expm1(np.log1p(z_max) * u**1.5)


def lensing_kernel(cone: LightCone, galaxies: Array) -> Array:
    """Return q(chi) = 3/2 Omega_m (H_0 / c)^2 (1 + z) chi <max(0, 1 - chi / chi_source)> for each bin.

    `galaxies` is the fraction of each bin in each shell.
    """

    def behind(values: Array) -> Array:
        return np.cumsum(values[..., ::-1], axis=-1)[..., ::-1]

    efficiency = behind(galaxies) - cone.distance * behind(galaxies / cone.distance)
    # The far half of a shell's own galaxies lies, on average, a quarter of its thickness behind its centre.
    efficiency += galaxies * cone.thickness / (8 * cone.distance)
    return 1.5 * cone.omega_m * cone.hubble**2 * (1 + cone.z) * cone.distance * efficiency


def alignment_kernel(cone: LightCone, galaxies: Array, constant: float) -> Array:
    """Return -C_1 rho_crit Omega_m n(chi) / D(z) for each bin, where `constant` is C_1 rho_crit."""
    return -constant * cone.omega_m / cone.growth * galaxies / cone.thickness


def spin_factor(ell: Array) -> Array:
    """Return (ell + 2)! / ((ell - 2)! (ell + 1/2)^4), which corrects E modes for the curved sky."""
    return (ell + 2) * (ell + 1) * ell * (ell - 1) / (ell + 0.5) ** 4
