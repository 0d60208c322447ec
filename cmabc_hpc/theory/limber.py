"""Shear spectra of all pairs of redshift bins in Limber's approximation, with non-linear alignments."""

from __future__ import annotations

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.theory.matter import LightCone

#: C_1 rho_crit of the non-linear alignment model (Bridle & King 2007; Joachimi et al. 2011).
ALIGNMENT_CONSTANT = 0.0134

_SHELLS = 768


def shell_edges(z_max: float) -> Array:
    """Return the redshifts between shells. They crowd towards the observer, where k changes fastest."""
    u = np.linspace(0, 1, _SHELLS + 1)
    return np.expm1(np.log1p(z_max) * u**1.5)


def lensing_kernel(cone: LightCone, galaxies: Array) -> Array:
    """Return q(chi) = 3/2 Omega_m (H_0 / c)^2 (1 + z) chi <max(0, 1 - chi / chi_source)> for each bin.

    `galaxies` is the (bins, shells) fraction of each bin in each shell.
    """

    def behind(values: Array) -> Array:
        return np.cumsum(values[:, ::-1], axis=1)[:, ::-1]

    efficiency = behind(galaxies) - cone.distance * behind(galaxies / cone.distance)
    # The far half of a shell's own galaxies lies, on average, a quarter of its thickness behind its centre.
    efficiency += galaxies * cone.thickness / (8 * cone.distance)
    return 1.5 * cone.omega_m * cone.hubble**2 * (1 + cone.z) * cone.distance * efficiency


def alignment_kernel(cone: LightCone, galaxies: Array) -> Array:
    """Return -C_1 rho_crit Omega_m n(chi) / D(z) for each bin, at A_IA = 1."""
    return -ALIGNMENT_CONSTANT * cone.omega_m / cone.growth * galaxies / cone.thickness


def pair_kernels(cone: LightCone, galaxies: Array, pairs: Array) -> Array:
    """Return the (3, pairs, shells) weights of P(k, z) in the GG, GI and II spectra at A_IA = 1."""
    shear, aligned = lensing_kernel(cone, galaxies), alignment_kernel(cone, galaxies)
    a, b = pairs.T
    products = [shear[a] * shear[b], shear[a] * aligned[b] + aligned[a] * shear[b], aligned[a] * aligned[b]]
    return np.array(products) * (cone.thickness / cone.distance**2)


def spin_factor(ell: Array) -> Array:
    """Return (ell + 2)! / ((ell - 2)! (ell + 1/2)^4), which corrects E modes for the curved sky."""
    return (ell + 2) * (ell + 1) * ell * (ell - 1) / (ell + 0.5) ** 4


def with_alignments(parts: Array, amplitude: float, intrinsic: bool) -> Array:
    """Return GG + A_IA GI + A_IA^2 II from the first axis of `parts`; without II unless `intrinsic`."""
    return parts[0] + amplitude * parts[1] + intrinsic * amplitude**2 * parts[2]
