"""Distances, growth and the matter power spectrum, from pyccl."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.theory.interpolation import interpolation_matrix, lagrange_weights

#: c / H_0 in Mpc / h.
HUBBLE_DISTANCE = 2997.92458

#: The spacing in ln(a) of the times at which halofit runs. It is most of the cost of a spectrum.
_EPOCH_STEP = 0.15


class CosmologyError(Exception):
    """pyccl cannot compute this cosmology."""


@dataclass(frozen=True, eq=False)
class PowerTable:
    """A positive function of wavenumber and time, as its logarithm on even grids in ln(a) and ln(k Mpc)."""

    ln_a: Array
    ln_k: Array
    ln_power: Array

    def on_light_cone(self, ell: Array, z: Array, distance: Array) -> Array:
        """Return the (len(z), len(ell)) values at k = (ell + 1/2) / distance, as a power law off the grid."""
        table = interpolation_matrix(self.ln_a, -np.log1p(z), 6) @ self.ln_power
        ln_k = np.log(ell + 0.5) - np.log(distance)[:, None]
        inside = ln_k.clip(self.ln_k[0], self.ln_k[-1])
        first, weights = lagrange_weights(self.ln_k, inside)
        first += len(self.ln_k) * np.arange(len(z))[:, None]
        result = sum(weight * table.take(first + j) for j, weight in enumerate(weights))
        beyond = (ln_k - inside) / (self.ln_k[1] - self.ln_k[0])
        slope = np.where(beyond > 0, table[:, -1:] - table[:, -2:-1], table[:, 1:2] - table[:, :1])
        return np.exp(result + slope * beyond)


@dataclass(frozen=True, eq=False)
class LightCone:
    """Shells of redshift around the observer, in Mpc. `growth` is 1 today, and `hubble` is H_0 / c."""

    z: Array
    distance: Array
    thickness: Array
    growth: Array
    omega_m: float
    hubble: float


def make_cosmology(values: Mapping[str, float]) -> Any:
    """Return pyccl's flat wCDM, without massive neutrinos, with Eisenstein & Hu (1998) and halofit."""
    import pyccl

    if values["Omega_m"] <= values["Omega_b"]:
        raise CosmologyError("Omega_m must exceed Omega_b")
    return pyccl.Cosmology(
        Omega_c=values["Omega_m"] - values["Omega_b"],
        Omega_b=values["Omega_b"],
        h=values["h"],
        n_s=values["n_spec"],
        sigma8=values["sigma_8"],
        w0=values["w0"],
        transfer_function="eisenstein_hu",
        matter_power_spectrum="halofit",
    )


def epochs(z_max: float) -> Array:
    """Return the even grid in ln(a), up to today, on which spectra are tabulated."""
    span = np.log1p(z_max)
    return np.linspace(-span, 0, max(8, int(span / _EPOCH_STEP) + 2))


def light_cone(cosmology: Any, edges: Array) -> LightCone:
    """Return the shells between the redshifts `edges`, which start at 0."""
    z = (edges[1:] + edges[:-1]) / 2
    hubble = cosmology["h"] / HUBBLE_DISTANCE

    def radius(z: Array) -> Array:
        """c / H(z), from Omega_m(z): pyccl's H(z) first tabulates distances, which is dearer than halofit."""
        return (
            np.sqrt(cosmology.omega_x(1 / (1 + z), "matter") / (cosmology["Omega_m"] * (1 + z) ** 3)) / hubble
        )

    # Simpson's rule on d chi = c dz / H.
    at_edges, at_centres = radius(edges), radius(z)
    near, far = at_edges[:-1], at_edges[1:]
    thickness = np.diff(edges) * (near + 4 * at_centres + far) / 6
    distance = np.cumsum(thickness) - np.diff(edges) * (5 * far + 8 * at_centres - near) / 24
    growth = cosmology.growth_factor(1 / (1 + z))
    return LightCone(z, distance, thickness, growth, cosmology["Omega_m"], hubble)


def halofit_power(cosmology: Any, z_max: float) -> PowerTable:
    """Return P(k, a) of Takahashi et al. (2012), at only the times that the sources need."""
    import pyccl

    ln_a, ln_k = epochs(z_max), cosmology.get_pk_spline_lk()
    a = np.exp(ln_a)
    linear = np.log(
        cosmology.linear_matter_power(np.exp(ln_k), 1.0) * cosmology.growth_factor(a)[:, None] ** 2
    )
    table = pyccl.Pk2D(a_arr=a, lk_arr=ln_k, pk_arr=linear, is_logp=True).apply_halofit(cosmology)
    return PowerTable(ln_a, ln_k, np.log(table.get_spline_arrays()[2]))


def matter(values: Mapping[str, float], edges: Array) -> tuple[LightCone, PowerTable]:
    """Return what a Limber integral needs of one cosmology, or raise CosmologyError."""
    import pyccl

    try:
        with np.errstate(all="ignore"):
            cosmology = make_cosmology(values)
            cone, power = light_cone(cosmology, edges), halofit_power(cosmology, edges[-1])
    except (pyccl.CCLError, ValueError) as error:
        raise CosmologyError(" ".join(str(error).split())) from None
    if not (np.isfinite(power.ln_power).all() and np.isfinite(cone.distance).all()):
        raise CosmologyError("halofit has no finite solution")
    return cone, power
