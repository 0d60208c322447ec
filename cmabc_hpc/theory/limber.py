"""Limber's integral and its kernels. Shells are the last axis, and bins the one before."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.theory.matter.tables import LightCone

#: Enough for 1e-5 of a spectrum.
SHELLS = 768


def shell_edges(z_max: float, count: int = SHELLS) -> Array:
    """Return the redshifts between shells. They crowd towards the observer, where k changes fastest."""
    u = np.linspace(0, 1, count + 1)
    return np.expm1(np.log1p(z_max) * u**1.5)


@dataclass(frozen=True, eq=False)
class MatterOnCone:
    """All that the spectra need of n universes. Power is held at nodes along the line of sight.

    Attributes
    ----------
    edges, cone
        The redshifts between the shells, and the shells.
    spread
        The (shells, nodes) matrix that interpolates from the nodes, or None if they are the shells.
    distance, power
        The (n, nodes) distances, and the (n, nodes, ell) P((ell + 1/2) / chi, z) / chi^2, in Mpc.
    linear, loops
        Today's (n, k) linear P and (n, TERMS, k) one-loop spectra at `LINEAR_LN_K`, if the probes need them.
    """

    edges: Array
    cone: LightCone
    spread: Array | None
    distance: Array
    power: Array
    linear: Array | None
    loops: Array | None

    def integrate(self, products: Array, power: Array) -> Array:
        """Sum (n, pairs, shells) values of W_a W_b dchi with an (n, nodes, ell) power, to (n, pairs, ell)."""
        if self.spread is not None:
            at_nodes = products.reshape(-1, len(self.spread)) @ self.spread
            products = at_nodes.reshape(*products.shape[:2], -1)
        return products @ power


def lensing_efficiency(galaxies: Array, distance: Array, thickness: Array) -> Array:
    """Return <max(0, 1 - chi / chi_galaxy)> for each bin, given the fraction of its `galaxies` in each shell."""

    def behind(values: Array) -> Array:
        return np.cumsum(values[..., ::-1], axis=-1)[..., ::-1]

    efficiency = behind(galaxies) - distance * behind(galaxies / distance)
    # The far half of a shell's own galaxies lies, on average, a quarter of its thickness behind its centre.
    efficiency += galaxies * (thickness / (8 * distance))
    return efficiency


def lensing_kernel(cone: LightCone, galaxies: Array) -> Array:
    """Return q(chi) = 3/2 Omega_m (H_0 / c)^2 (1 + z) chi times the `lensing_efficiency`."""
    efficiency = lensing_efficiency(galaxies, cone.distance, cone.thickness)
    return 1.5 * cone.omega_m * cone.hubble**2 * (1 + cone.z) * cone.distance * efficiency


def tidal_factor(cone: LightCone, constant: float) -> Array:
    """Return -C_1 rho_crit Omega_m / D(z), the alignment at unit amplitude. `constant` is C_1 rho_crit."""
    return -constant * cone.omega_m / cone.growth


def at_centres(galaxies: Array) -> Array:
    """Undo the smoothing of n(z) over each shell, to second order. It would lower a narrow bin's clustering."""
    steps = np.diff(galaxies, prepend=galaxies[..., :1], append=galaxies[..., -1:])
    return galaxies - np.diff(steps) / 24


def spin_factor(ell: Array) -> Array:
    """Return (ell + 2)! / ((ell - 2)! (ell + 1/2)^4), which corrects E modes for the curved sky."""
    return (ell + 2) * (ell + 1) * ell * (ell - 1) / (ell + 0.5) ** 4
