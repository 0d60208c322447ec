"""From matter, through the galaxies and their systematics, to the spectra of pairs of redshift bins."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, Literal, NamedTuple

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.theory import limber
from cmabc_hpc.theory.galaxies import Galaxies
from cmabc_hpc.theory.limber import MatterOnCone
from cmabc_hpc.theory.matter.cosmology import COSMOLOGICAL, in_standard_form
from cmabc_hpc.theory.matter.eisenstein_hu import EisensteinHu
from cmabc_hpc.theory.matter.one_loop import one_loop_spectra
from cmabc_hpc.theory.matter.power import Power
from cmabc_hpc.theory.matter.tables import LightCone, Matter, Shells
from cmabc_hpc.theory.non_limber import clustering_correction
from cmabc_hpc.theory.nuisances import Nuisances
from cmabc_hpc.theory.systematics.alignments import AMPLITUDE, DENSITY_WEIGHTING, TORQUE
from cmabc_hpc.theory.systematics.redshifts import SHIFT
from cmabc_hpc.theory.tatt import tatt_spectra
from cmabc_hpc.theory.tracers import LENS, SOURCE, Kind, Tracers

#: The peak bytes of a task that imports pyccl or CAMB.
TASK_MEMORY = 250e6

#: How the lenses' clustering is projected on large scales.
Clustering = Literal["limber", "non-limber", "non-limber+rsd"]

#: TATT's C_2 is this many times C_1 / D, so that equal amplitudes give about equal ellipticities.
_TORQUE_FACTOR = -5


# Derivatives in the systematics come back to the same cosmology.
@lru_cache(maxsize=8)
def _recent_matter(power: Power, cosmology: tuple[tuple[str, float], ...], reach: float) -> Matter:
    return power.matter(dict(cosmology), reach)


def at_amplitude(parts: Array, amplitude: Any, quadratic: bool) -> Array:
    """Return the sum of `parts` times the powers 0, 1 and, if `quadratic`, 2 of the amplitude."""
    return parts[0] + amplitude * parts[1] + quadratic * amplitude**2 * parts[2]


class Kernel(NamedTuple):
    """The bins of one kind along the line of sight. The arrays are (n, bins, shells), in 1/Mpc.

    Attributes
    ----------
    density
        n(chi).
    local, whole
        W(chi): the alignments or the clustering alone, and with the lensing by the matter in front.
    """

    tracers: Tracers
    density: Array
    local: Array
    whole: Array


class Spectra(NamedTuple):
    """The (n, pairs, ell) spectra of E modes and counts, and those of B modes if there are any."""

    e_modes: Array
    b_modes: Array | None = None


def _stacked(kernels: list[Array]) -> Array:
    return kernels[0] if len(kernels) == 1 else np.concatenate(kernels, axis=1)


@dataclass(frozen=True, eq=False)
class Probes:
    """C_ab(ell) = f_a(ell) f_b(ell) times the integral of W_a W_b P((ell + 1/2) / chi, z) / chi^2 over chi.

    Here a and b count the bins of the sources, and then those of the lenses.

    Attributes
    ----------
    held
        The parameters that are not free.
    galaxies
        The kinds that the data have, with the sources first.
    z_max
        The redshift of the farthest galaxy under the largest shift and stretch.
    alignment_constant, intrinsic
        C_1 rho_crit, and whether the spectra have the II term.
    """

    power: Power
    held: dict[str, float]
    galaxies: dict[Kind, Galaxies]
    nuisances: Nuisances
    z_max: float
    alignment_constant: float
    intrinsic: bool
    clustering: Clustering = "limber"

    @property
    def reach(self) -> float:
        """The redshift up to which the matter spectrum is tabulated."""
        return self.power.reach(self.z_max)

    def bins(self, kind: Kind | None = None) -> int:
        """Return the number of redshift bins of one kind, or of both."""
        return sum(galaxies.bins for own, galaxies in self.galaxies.items() if kind in (None, own))

    @property
    def has_tatt(self) -> bool:
        """Whether the alignments need the one-loop spectra."""
        return not self.nuisances.names.keys().isdisjoint((TORQUE.name, DENSITY_WEIGHTING.name))

    @property
    def has_parts(self) -> bool:
        """Whether this is the paper's physics: its power spectrum, one amplitude of alignments, and shifts."""
        names = self.nuisances.names
        if names.keys() != {AMPLITUDE.name, SHIFT.name} or set(names[AMPLITUDE.name]) != {AMPLITUDE.name}:
            return False
        return isinstance(self.power, EisensteinHu)

    @property
    def in_limber(self) -> Probes:
        """The same probes with one approximation for all pairs. Only such spectra are sure to make a covariance."""
        return replace(self, clustering="limber")

    def values(self, free: Mapping[str, Any]) -> dict[str, Any]:
        """Return all parameters in standard form, given the free ones as numbers or columns."""
        return in_standard_form({**self.held, **free})

    def cosmology(self, values: Mapping[str, Any]) -> dict[str, float]:
        """Return those of `values` on which the matter spectrum depends."""
        names = values.keys() & {*COSMOLOGICAL, *self.power.parameters}
        return {name: float(values[name]) for name in sorted(names)}

    def matter(self, values: Mapping[str, Any]) -> Matter:
        """Return the universe of `values` by a direct call, or raise CosmologyError."""
        return _recent_matter(self.power, tuple(self.cosmology(values).items()), self.reach)

    def on_cone(self, values: Mapping[str, Any], ell: Array, matter: Matter | None = None) -> MatterOnCone:
        """Return `matter`, or else the universe of `values`, on the finest shells."""
        matter = matter or self.matter(values)
        shells = Shells(limber.shell_edges(self.z_max), matter.power.ln_a)
        cone = shells.cone(matter.radius[None], matter.growth[None], np.array([values["Omega_m"]]))
        distance, linear = cone.distance.ravel(), np.exp(matter.ln_linear)
        power = matter.power.on_light_cone(ell, cone.z, distance) / distance[:, None] ** 2
        loops = one_loop_spectra(linear)[None] if self.has_tatt else None
        return MatterOnCone(shells.edges, cone, None, distance[None], power[None], linear[None], loops)

    def tracers(self, kind: Kind, values: Mapping[str, Any], edges: Array, count: int = 1) -> Tracers:
        """Return the bins of one kind after their systematics. Each of `values` is a number or (count,)."""
        return self.nuisances.apply(kind, Tracers.ideal(edges, self.galaxies[kind].mean_z), values, count)

    def kernel(self, kind: Kind, cone: LightCone, tracers: Tracers) -> Kernel:
        """Return how the bins of one kind weigh the matter in each shell."""
        shares = self.galaxies[kind].in_cells(tracers.tabulated_edges)
        if kind == SOURCE:
            density, lensed = shares / cone.thickness, tracers.response
            local = density * (
                lensed * tracers.alignment * limber.tidal_factor(cone, self.alignment_constant)
            )
        else:
            density, lensed = limber.at_centres(shares) / cone.thickness, tracers.magnification
            local = density * tracers.bias
        whole = local + lensed * limber.lensing_kernel(cone, shares) if np.any(lensed) else local
        return Kernel(tracers, density, local, whole)

    def spins(self, pairs: Array, ell: Array) -> Array:
        """Return the (pairs, ell) factors f_a f_b, of which only those of sources are not 1."""
        root = np.sqrt(limber.spin_factor(ell))
        return np.array([np.ones(len(ell)), root, root**2])[(pairs < self.bins(SOURCE)).sum(axis=1)]

    def _torque_kernels(self, cone: LightCone, sources: Kernel) -> dict[str, Array]:
        """The weights of TATT's two further fields, which are 0 for lenses."""
        tracers, tidal = sources.tracers, limber.tidal_factor(cone, self.alignment_constant)
        torque = _TORQUE_FACTOR * tracers.response * tracers.torque * tidal / cone.growth
        kernels = {"d": sources.local * tracers.density_weighting, "t": sources.density * torque}
        lenses = (0, 0), (0, self.bins(LENS)), (0, 0)
        return {field: np.pad(kernel * np.sqrt(cone.thickness), lenses) for field, kernel in kernels.items()}

    def spectra_in(
        self, matter: MatterOnCone, values: Mapping[str, Any], pairs: Array, ell: Array, count: int = 1
    ) -> Spectra:
        """Return the spectra of the (pairs, 2) bins, each with the lower first, at `count` parameter points."""
        cone, root, (a, b) = matter.cone, np.sqrt(matter.cone.thickness), pairs.T
        kernels = {
            kind: self.kernel(kind, cone, self.tracers(kind, values, matter.edges, count))
            for kind in self.galaxies
        }
        whole = _stacked([kernel.whole for kernel in kernels.values()]) * root
        products = whole[:, a]
        products *= whole[:, b]
        if not self.intrinsic:
            aligned = _stacked([kernel.local * (kind == SOURCE) for kind, kernel in kernels.items()]) * root
            products -= aligned[:, a] * aligned[:, b]
        spectra, spins = matter.integrate(products, matter.power), self.spins(pairs, ell)
        if self.clustering != "limber":
            lenses, first = kernels[LENS], self.bins(SOURCE)
            has_rsd, rows = self.clustering.endswith("rsd"), a >= first
            correction = clustering_correction(
                matter, lenses.density, lenses.tracers.bias, ell, has_rsd=has_rsd
            )
            spectra[:, rows] += correction[:, a[rows] - first, b[rows] - first]
        if not self.has_tatt:
            return Spectra(spectra * spins)
        loops = tatt_spectra(matter, {"m": whole, **self._torque_kernels(cone, kernels[SOURCE])}, pairs, ell)
        return Spectra((spectra + loops["E"]) * spins, loops["B"] * spins)

    def spectra(self, free: Mapping[str, float], pairs: Array, ell: Array) -> Array:
        """Return the (pairs, ell) spectra of E modes and counts by a direct call, or raise CosmologyError."""
        values = self.values(free)
        return self.spectra_in(self.on_cone(values, ell), values, pairs, ell).e_modes[0]
