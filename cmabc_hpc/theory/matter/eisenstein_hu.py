"""The matter power spectrum from pyccl: Eisenstein & Hu (1998) with halofit, and no massive neutrinos."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.theory.matter.tables import (
    HUBBLE_DISTANCE,
    LINEAR_LN_K,
    CosmologyError,
    LightCone,
    Matter,
    PowerTable,
    epochs,
    shell_distances,
)


@dataclass(frozen=True)
class EisensteinHu:
    """A fitting formula, twenty times cheaper than a Boltzmann code and good to a few per cent."""

    library: ClassVar[str] = "pyccl"
    name: ClassVar[str] = "pyccl"
    alignment_constant: ClassVar[float] = 0.0134
    transfer_parameters: ClassVar[tuple[str, ...]] = ()
    transfer_seconds: ClassVar[float] = 0.0
    spectrum_seconds: ClassVar[float] = 0.07

    @property
    def title(self) -> str:
        """The names of the linear and the non-linear model."""
        return "Eisenstein & Hu with halofit"

    @property
    def parameters(self) -> dict[str, tuple[float, float, float]]:
        """None: it has neither massive neutrinos nor feedback."""
        return {}

    def reach(self, z_max: float) -> float:
        """Return the galaxies' depth, rounded up."""
        # No further than needed: halofit finds no solution where fluctuations are small.
        return float(np.ceil(2 * z_max) / 2)

    def matter(self, values: Mapping[str, float], reach: float) -> Matter:
        """Run pyccl, or raise CosmologyError."""
        with _failures():
            cosmology = make_cosmology(values)
            power = _halofit_power(cosmology, reach)
            a = np.exp(power.ln_a)
            radius, growth = _radius(cosmology, 1 / a - 1), cosmology.growth_factor(a)
            ln_linear = np.log(cosmology.linear_matter_power(np.exp(LINEAR_LN_K), 1.0))
        if not np.isfinite(radius).all():
            raise CosmologyError("its distances are not finite")
        return Matter(radius, growth, power, ln_linear, values["sigma_8"])


def make_cosmology(values: Mapping[str, float]) -> Any:
    """Return pyccl's flat w0-wa CDM."""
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
        wa=values.get("wa", 0.0),
        transfer_function="eisenstein_hu",
        matter_power_spectrum="halofit",
    )


@contextmanager
def _failures() -> Iterator[None]:
    import pyccl

    try:
        with np.errstate(all="ignore"):
            yield
    except (pyccl.CCLError, ValueError) as error:
        raise CosmologyError(" ".join(str(error).split())) from None


def _radius(cosmology: Any, z: Array) -> Array:
    """c / H(z), from Omega_m(z): pyccl's H(z) first tabulates distances, which is more expensive than halofit."""
    hubble = cosmology["h"] / HUBBLE_DISTANCE
    return np.sqrt(cosmology.omega_x(1 / (1 + z), "matter") / (cosmology["Omega_m"] * (1 + z) ** 3)) / hubble


def light_cone(cosmology: Any, edges: Array) -> LightCone:
    """Return the shells between the redshifts `edges`, which start at 0."""
    z = (edges[1:] + edges[:-1]) / 2
    distance, thickness = shell_distances(edges, _radius(cosmology, edges), _radius(cosmology, z))
    growth = cosmology.growth_factor(1 / (1 + z))
    return LightCone(z, distance, thickness, growth, cosmology["Omega_m"], cosmology["h"] / HUBBLE_DISTANCE)


def _halofit_power(cosmology: Any, z_max: float) -> PowerTable:
    """Return P(k, a) of Takahashi et al. (2012), at only the times that the sources need."""
    import pyccl

    ln_a, ln_k = epochs(z_max), cosmology.get_pk_spline_lk()
    a = np.exp(ln_a)
    linear = np.log(
        cosmology.linear_matter_power(np.exp(ln_k), 1.0) * cosmology.growth_factor(a)[:, None] ** 2
    )
    table = pyccl.Pk2D(a_arr=a, lk_arr=ln_k, pk_arr=linear, is_logp=True).apply_halofit(cosmology)
    ln_power = np.log(table.get_spline_arrays()[2])
    if not np.isfinite(ln_power).all():
        raise CosmologyError("halofit has no finite solution")
    return PowerTable(ln_a, ln_k, ln_power)
