"""The lensing model for many points at once, with fits in place of the matter spectrum."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.models.lensing.matter_emulator.light_cone import LightCones, distance_matrix
from cmabc_hpc.models.lensing.matter_emulator.linear_power import linear_power, loop_spectra, with_sigma_8
from cmabc_hpc.models.lensing.matter_emulator.nodes import Box
from cmabc_hpc.theory.data_vector import Theory
from cmabc_hpc.theory.limber import MatterOnCone, shell_edges
from cmabc_hpc.theory.matter.tables import Shells, epochs

#: Blocks are cut so that their largest array has about this many numbers: fewer cost calls, and more cache misses.
_WORK_SPACE = 2**18


class EmulatedTheory:
    """Maps rows of the `free` parameters to data vectors. `arrays` are those of `fit_light_cone` and its like."""

    def __init__(
        self, theory: Theory, box: Box, free: tuple[str, ...], arrays: Mapping[str, Array], shells: int
    ) -> None:
        self._theory, self._box, self._free = theory, box, free
        self._columns = [free.index(name) for name in box.names]
        self._shells = Shells(shell_edges(theory.probes.z_max, shells), epochs(box.reach))
        self._cones = LightCones.of(arrays, box.reach, self._shells.z, theory.ell)
        self._to_distance = distance_matrix(self._cones.z, box.reach)
        self._linear = {
            name: arrays[name] for name in arrays if name.startswith(("amplitude_", "linear_", "loops_"))
        }
        self._rows = max(1, _WORK_SPACE // max(len(theory.measured[0]) * shells, len(self._cones.power.mean)))

    def _cosmology(self, theta: Array) -> Mapping[str, Array]:
        return with_sigma_8(self._box.values(theta[:, self._columns]), self._linear)

    def sigma_8(self, theta: Array) -> Array:
        """Return it at rows of theta, whatever the study's own amplitude is."""
        return self._cosmology(theta)["sigma_8"]

    def _matter(self, theta: Array) -> MatterOnCone:
        probes, cosmology = self._theory.probes, self._cosmology(theta)
        radius, growth, power = self._cones(cosmology)
        return MatterOnCone(
            self._shells.edges,
            self._shells.cone(radius, growth, cosmology["Omega_m"]),
            self._cones.spread,
            radius @ self._to_distance,
            power,
            None if probes.clustering == "limber" else linear_power(cosmology, self._linear),
            loop_spectra(cosmology, self._linear) if probes.has_tatt else None,
        )

    def _values(self, theta: Array) -> dict[str, Any]:
        return self._theory.probes.held | dict(zip(self._free, theta.T, strict=True))

    def spectra(self, theta: Array) -> Array:
        """Return Limber's (pairs, ell) spectra of all pairs at one point."""
        theory, rows = self._theory, theta[None]
        spectra = theory.probes.in_limber.spectra_in(
            self._matter(rows), self._values(rows), theory.pairs, theory.ell
        )
        return spectra.e_modes[0]

    def __call__(self, theta: Array) -> Array:
        vectors = np.empty((len(theta), len(self._theory.pair)))
        for start in range(0, len(theta), self._rows):
            rows = theta[start : start + self._rows]
            vectors[start : start + len(rows)] = self._theory.vectors(
                self._matter(rows), self._values(rows), len(rows)
            )
        return vectors
