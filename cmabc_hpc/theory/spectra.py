"""From matter, through the sources and their systematics, to the shear spectra of pairs of redshift bins."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.theory.galaxies import Galaxies
from cmabc_hpc.theory.limber import alignment_kernel, lensing_kernel, shell_edges, spin_factor
from cmabc_hpc.theory.matter.cosmology import in_standard_form
from cmabc_hpc.theory.matter.eisenstein_hu import EisensteinHu
from cmabc_hpc.theory.matter.power import Power
from cmabc_hpc.theory.matter.tables import LightCone, Matter, Shells
from cmabc_hpc.theory.nuisances import Nuisances
from cmabc_hpc.theory.systematics.alignments import AMPLITUDE
from cmabc_hpc.theory.systematics.redshifts import SHIFT
from cmabc_hpc.theory.tracers import Tracers

#: The peak bytes of a task that imports pyccl or CAMB.
TASK_MEMORY = 250e6

_Cosmology = tuple[tuple[str, float], ...]


# Derivatives in the systematics come back to the same cosmology.
@lru_cache(maxsize=8)
def _recent_matter(power: Power, cosmology: _Cosmology, reach: float) -> Matter:
    return power.matter(dict(cosmology), reach)


def at_amplitude(parts: Array, amplitude: Any, quadratic: bool) -> Array:
    """Return the sum of `parts` times the powers 0, 1 and, if `quadratic`, 2 of the amplitude."""
    return parts[0] + amplitude * parts[1] + quadratic * amplitude**2 * parts[2]


@dataclass(frozen=True, eq=False)
class Probes:
    """C_ab(ell) = f(ell) times the integral of q_a q_b P((ell + 1/2) / chi, z) / chi^2 over chi.

    Attributes
    ----------
    held
        The parameters that are not free.
    z_max
        The redshift of the farthest source under the largest shift.
    alignment_constant, intrinsic
        C_1 rho_crit, and whether the spectra have the II term.
    """

    power: Power
    held: dict[str, float]
    sources: Galaxies
    nuisances: Nuisances
    z_max: float
    alignment_constant: float
    intrinsic: bool

    @property
    def reach(self) -> float:
        """The redshift up to which the matter spectrum is tabulated."""
        return self.power.reach(self.z_max)

    def values(self, free: Mapping[str, Any]) -> dict[str, Any]:
        """Return all parameters in standard form, given the free ones as numbers or columns."""
        return in_standard_form({**self.held, **free})

    def cosmology(self, values: Mapping[str, float]) -> dict[str, float]:
        """Return those of `values` that are no systematic's."""
        others = {name for name, _, _ in self.nuisances.parameters()}
        return {name: float(value) for name, value in sorted(values.items()) if name not in others}

    def kernels(self, cone: LightCone, tracers: Tracers, pairs: Array) -> Array:
        """Return the (n, pairs, shells) values of q_a q_b dchi."""
        galaxies = self.sources.in_cells(tracers.tabulated_edges)
        aligned = tracers.alignment * alignment_kernel(cone, galaxies, self.alignment_constant)
        scale = tracers.response * np.sqrt(cone.thickness)
        whole, (a, b) = (lensing_kernel(cone, galaxies) + aligned) * scale, pairs.T
        products = whole[:, a]
        products *= whole[:, b]
        if not self.intrinsic:
            products -= (aligned * scale)[:, a] * (aligned * scale)[:, b]
        return products

    def spectra_in(self, matter: Matter, values: Mapping[str, float], pairs: Array, ell: Array) -> Array:
        """Return the (pairs, ell) spectra in a universe that is at hand."""
        shells = Shells(shell_edges(self.z_max), matter.power.ln_a)
        cone = shells.cone(matter.radius[None], matter.growth[None], np.array([values["Omega_m"]]))
        [kernels] = self.kernels(cone, self.nuisances.tracers(values, shells.edges), pairs)
        distance = cone.distance.ravel()
        return kernels / distance**2 @ matter.power.on_light_cone(ell, cone.z, distance) * spin_factor(ell)

    def spectra(self, free: Mapping[str, float], pairs: Array, ell: Array) -> Array:
        """Return the (pairs, ell) spectra by a direct call, or raise CosmologyError."""
        values = self.values(free)
        matter = _recent_matter(self.power, tuple(self.cosmology(values).items()), self.reach)
        return self.spectra_in(matter, values, pairs, ell)

    @property
    def has_parts(self) -> bool:
        """Whether this is the paper's physics: its power spectrum, one amplitude of alignments, and shifts."""
        names = self.nuisances.names
        is_simple = names.keys() == {AMPLITUDE.name, SHIFT.name} and set(names[AMPLITUDE.name]) == {
            AMPLITUDE.name
        }
        return is_simple and isinstance(self.power, EisensteinHu)

    def parts(self, free: Mapping[str, float], pairs: Array, ell: Array) -> Array:
        """Return the (3, pairs, ell) spectra GG, GI and II that `at_amplitude` joins, if it `has_parts`."""
        plain, plus, minus = (self.spectra({**free, AMPLITUDE.name: a}, pairs, ell) for a in (0.0, 1.0, -1.0))
        return np.array([plain, (plus - minus) / 2, (plus + minus) / 2 - plain])
