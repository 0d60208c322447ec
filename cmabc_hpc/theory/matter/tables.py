"""What a Limber integral needs of a universe: distances, growth and the matter power spectrum."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.theory.interpolation import interpolation_matrix, lagrange_weights

#: c / H_0 in Mpc / h.
HUBBLE_DISTANCE = 2997.92458

#: The spacing in ln(a) of the times at which spectra are tabulated. Halofit at each is most of pyccl's cost.
_EPOCH_STEP = 0.15

#: So many neighbouring epochs are interpolated between.
_EPOCH_POINTS = 6

#: The wavenumbers, in 1/Mpc, of today's linear spectrum. FAST-PT needs them even in ln(k), and of even number.
LINEAR_LN_K = np.linspace(np.log(1e-5), np.log(1e3), 400)


class CosmologyError(Exception):
    """The library cannot compute this cosmology."""


def epochs(z_max: float) -> Array:
    """Return the even grid in ln(a), up to today, on which spectra are tabulated."""
    span = np.log1p(z_max)
    return np.linspace(-span, 0, max(8, int(span / _EPOCH_STEP) + 2))


def between_epochs(ln_a: Array, z: Array) -> Array:
    """Return the (len(z), len(ln_a)) matrix that interpolates from the epochs to `z`."""
    return interpolation_matrix(ln_a, -np.log1p(z), _EPOCH_POINTS)


@dataclass(frozen=True, eq=False)
class PowerTable:
    """A positive function of wavenumber and time, as its logarithm on even grids in ln(a) and ln(k Mpc)."""

    ln_a: Array
    ln_k: Array
    ln_power: Array

    def on_light_cone(self, ell: Array, z: Array, distance: Array) -> Array:
        """Return the (len(z), len(ell)) values at k = (ell + 1/2) / distance, as a power law off the grid."""
        table = between_epochs(self.ln_a, z) @ self.ln_power
        ln_k = np.log(ell + 0.5) - np.log(distance)[:, None]
        inside = ln_k.clip(self.ln_k[0], self.ln_k[-1])
        first, weights = lagrange_weights(self.ln_k, inside)
        first += len(self.ln_k) * np.arange(len(z))[:, None]
        result = sum(weight * table.take(first + j) for j, weight in enumerate(weights))
        beyond = (ln_k - inside) / (self.ln_k[1] - self.ln_k[0])
        slope = np.where(beyond > 0, table[:, -1:] - table[:, -2:-1], table[:, 1:2] - table[:, :1])
        return np.exp(result + slope * beyond)


@dataclass(frozen=True, eq=False)
class Matter:
    """One universe.

    Attributes
    ----------
    radius, growth
        c / H in Mpc, and D, which is 1 today; both at the epochs of `power`.
    ln_linear, sigma_8
        Today's linear spectrum: ln(P / Mpc^3) at `LINEAR_LN_K`, and its amplitude.
    """

    radius: Array
    growth: Array
    power: PowerTable
    ln_linear: Array
    sigma_8: float


@dataclass(frozen=True, eq=False)
class LightCone:
    """Shells of redshift around the observer, in Mpc. `growth` is 1 today, and `hubble` is H_0 / c.

    The shells are the last axis. For several universes at once, all but `z` have further axes in front.
    """

    z: Array
    distance: Array
    thickness: Array
    growth: Array
    omega_m: Any
    hubble: Any


def shell_distances(edges: Array, at_edges: Array, at_centres: Array) -> tuple[Array, Array]:
    """Return the distance to each shell's centre and its thickness, from c / H by Simpson's rule."""
    near, far = at_edges[..., :-1], at_edges[..., 1:]
    thickness = np.diff(edges) * (near + 4 * at_centres + far) / 6
    return np.cumsum(thickness, axis=-1) - np.diff(edges) * (5 * far + 8 * at_centres - near) / 24, thickness


class Shells:
    """The shells between the redshifts `edges`, which start at 0, in any universe tabulated at `ln_a`."""

    def __init__(self, edges: Array, ln_a: Array) -> None:
        self.edges, self.z = edges, (edges[1:] + edges[:-1]) / 2
        self._at_centres = between_epochs(ln_a, self.z).T
        self._distance, self._thickness = shell_distances(
            edges, between_epochs(ln_a, edges).T, self._at_centres
        )

    def distance(self, radius: Array) -> Array:
        """Map (n, epochs) values of c / H to the (n, shells) distances of the shells' centres."""
        return radius @ self._distance

    def cone(self, radius: Array, growth: Array, omega_m: Array) -> LightCone:
        """Map n universes, as (n, epochs) and (n,) arrays, to a cone of (n, 1, shells) arrays."""
        shells = self.distance(radius), radius @ self._thickness, growth @ self._at_centres
        distance, thickness, grown = (values[:, None] for values in shells)
        return LightCone(self.z, distance, thickness, grown, omega_m[:, None, None], 1 / radius[:, None, -1:])
