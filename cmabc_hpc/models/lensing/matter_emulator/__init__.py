"""The emulator of the matter spectrum and the background. Galaxies, systematics and windows stay exact."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from cmabc_hpc.core.arrays import Array, Record
from cmabc_hpc.emulation.disk_cache import cached, entry_path
from cmabc_hpc.models.lensing.emulation import Checks, Emulator, Goal, accuracy
from cmabc_hpc.models.lensing.matter_emulator.light_cone import LENS_REDSHIFTS, REDSHIFTS
from cmabc_hpc.models.lensing.matter_emulator.nodes import Box
from cmabc_hpc.models.lensing.matter_emulator.training import FIT_BYTES_A_NODE, Task, has_shared_fit, train
from cmabc_hpc.stats.parameters import Parameters
from cmabc_hpc.theory.data_vector import Theory
from cmabc_hpc.theory.parameters import extent, fiducial_values
from cmabc_hpc.theory.tracers import LENS

if TYPE_CHECKING:
    from cmabc_hpc.parallel.pool import Pool


class MatterEmulator(Emulator):
    """Serves any study. Studies with the same cosmological prior share its nodes."""

    def __init__(self, theory: Theory, parameters: Parameters) -> None:
        self._theory, self._free, probes = theory, parameters.free, theory.probes
        bounds = {name: extent(parameters, name) for name in probes.cosmology(fiducial_values(parameters))}
        redshifts = LENS_REDSHIFTS if probes.bins(LENS) else REDSHIFTS
        self._box = Box.of(probes.power, probes.reach, redshifts, probes.cosmology(probes.held), bounds)
        self._computed = parameters.computed
        self.block_size = int(np.clip(2**19 // len(theory.pair), 64, 512))
        self.call_seconds = 1e-4 + 4e-6 * len(np.unique(theory.pair))

    def training_seconds(self) -> float:
        """Return the time that the nodes take, unless their fit is in the cache."""
        return 0.0 if has_shared_fit(self._box) else self._box.seconds

    def training_bytes(self) -> float:
        """Return the memory of the fit to the nodes, unless it is in the cache."""
        return 0.0 if has_shared_fit(self._box) else FIT_BYTES_A_NODE * math.prod(self._box.shape)

    def train(self, goal: Goal, pool: Pool) -> Record:
        """Fit the light cone, and refine it near the goal's data if they need that."""
        task = Task(self._theory, self._box, self._free, goal)
        arrays = cached(entry_path("emulator", train, task), lambda: train(task, pool))
        self._emulated = task.emulated(arrays, int(arrays["shells"]))
        self._computed["sigma_8"] = self._emulated.sigma_8
        self.checks = Checks.read(arrays)
        return accuracy(arrays)

    def __call__(self, theta: Array) -> Array:
        return self._emulated(theta)

    def spectra(self, theta: Array, at_fiducial: Array) -> Array:
        """Return the (pairs, ell) spectra at one point, as accurate as the data vector."""
        return self._emulated.spectra(theta)
