"""The lensing model's chain for many points at once, with a fit in place of its first link."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.models.lensing.matter_emulator.light_cone import LightCones
from cmabc_hpc.models.lensing.matter_emulator.nodes import Box
from cmabc_hpc.theory.data_vector import Theory
from cmabc_hpc.theory.limber import shell_edges, spin_factor
from cmabc_hpc.theory.matter.tables import Shells, epochs
from cmabc_hpc.theory.tracers import Tracers

#: Blocks are cut so that their largest array has about this many numbers: fewer cost calls, and more cache misses.
_WORK_SPACE = 2**18


class EmulatedTheory:
    """Maps rows of the `free` parameters to data vectors. `arrays` are those of `fit_light_cone`."""

    def __init__(
        self, theory: Theory, box: Box, free: tuple[str, ...], arrays: Mapping[str, Array], shells: int
    ) -> None:
        self._theory, self._box, self._free = theory, box, free
        self._columns = [free.index(name) for name in box.names]
        self._shells = Shells(shell_edges(theory.probes.z_max, shells), epochs(box.reach))
        self._cones = LightCones.of(arrays, box.reach, self._shells.z, theory.ell)
        used, self._pair = np.unique(theory.pair, return_inverse=True)
        self._pairs = theory.pairs[used]
        self._spin = spin_factor(theory.ell)
        self._rows = max(1, _WORK_SPACE // max(len(used) * shells, len(self._cones.power.mean)))

    def _spectra(self, theta: Array, pairs: Array) -> tuple[Array, Tracers]:
        probes, cosmology = self._theory.probes, self._box.values(theta[:, self._columns])
        radius, growth, power = self._cones(cosmology)
        values = probes.held | dict(zip(self._free, theta.T, strict=True))
        tracers = probes.nuisances.tracers(values, self._shells.edges, len(theta))
        kernels = probes.kernels(self._shells.cone(radius, growth, cosmology["Omega_m"]), tracers, pairs)
        coarse = kernels.reshape(-1, kernels.shape[-1]) @ self._cones.spread
        return coarse.reshape(len(theta), len(pairs), -1) @ power * self._spin, tracers

    def spectra(self, theta: Array) -> Array:
        """Return the (pairs, ell) spectra of all pairs at one point."""
        return self._spectra(theta[None], self._theory.pairs)[0][0]

    def __call__(self, theta: Array) -> Array:
        theory = self._theory
        vectors = np.empty((len(theta), len(theory.pair)))
        for start in range(0, len(theta), self._rows):
            rows = slice(start, start + self._rows)
            spectra, tracers = self._spectra(theta[rows], self._pairs)
            bands = theory.in_bands(spectra.reshape(-1, len(theory.ell))).reshape(*spectra.shape[:2], -1)
            vectors[rows] = bands[:, self._pair, theory.band]
            theory.add_offsets(vectors[rows], tracers)
        return vectors
