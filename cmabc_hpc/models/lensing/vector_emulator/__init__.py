"""The emulator of a whole vector of spectra: the quickest by far, for the paper's physics alone."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from cmabc_hpc.core.arrays import Array, Record
from cmabc_hpc.emulation.disk_cache import cached, entry_path
from cmabc_hpc.models.lensing.emulation import Checks, Emulator, Goal, accuracy
from cmabc_hpc.models.lensing.vector_emulator.polynomials import Domain, Polynomials
from cmabc_hpc.models.lensing.vector_emulator.training import Task, most_nodes, train
from cmabc_hpc.stats.parameters import Parameters
from cmabc_hpc.theory.binning import Binning
from cmabc_hpc.theory.data_vector import Theory
from cmabc_hpc.theory.parameters import DEFAULTS, extent
from cmabc_hpc.theory.systematics.alignments import AMPLITUDE

if TYPE_CHECKING:
    from cmabc_hpc.parallel.pool import Pool

#: Each free parameter but the alignments' amplitude costs nodes, and this many are the most that pay.
_MOST_VARIABLES = 16


class VectorEmulator(Emulator):
    """Holds each data point as polynomials in the free parameters."""

    @staticmethod
    def serves(theory: Theory, binning: Binning, parameters: Parameters) -> bool:
        """It holds logarithms, so other statistics, which change sign, are beyond it."""
        return (
            theory.probes.has_parts
            and binning.is_spectral
            and not {"omch2", "ombh2"} & set(parameters.tables)
            and len(set(parameters.free) - {AMPLITUDE.name}) <= _MOST_VARIABLES
        )

    def __init__(self, theory: Theory, binning: Binning, parameters: Parameters) -> None:
        self._theory, self._x, self._fiducial = theory, binning.x, parameters.fiducial
        probes, lower = theory.probes, parameters.prior.lower.copy()
        least_baryons, most_baryons = extent(parameters, "Omega_b", DEFAULTS["Omega_b"])
        self._may_lack_dark_matter = extent(parameters, "Omega_m")[0] <= most_baryons
        if "Omega_m" in parameters.free:
            index = parameters.free.index("Omega_m")
            lower[index] = max(lower[index], least_baryons)
        amplitude = probes.held.get(AMPLITUDE.name)
        self._domain = Domain(
            parameters.free, lower, parameters.prior.upper, AMPLITUDE.name, amplitude, probes.intrinsic
        )
        variables, size = len(self._domain.columns), len(binning.x)
        self.block_size = int(np.clip(2**19 // size, 64, 4096))
        terms = 20 * max(variables, 1) ** 1.5
        self.call_seconds = (1 + 2 * (amplitude is None)) * size * (5e-9 + 1e-10 * terms)

    def training_seconds(self) -> float:
        """Return the time of the direct calls that a typical fit needs."""
        calls = 40 + most_nodes(len(self._domain.columns)) // 3
        return calls * self._theory.probes.power.spectrum_seconds

    def train(self, goal: Goal, pool: Pool) -> Record:
        """Fit the polynomials, or find them in the cache."""
        task = Task(self._theory, self._domain, goal)
        arrays = cached(entry_path("emulator", train, task), lambda: train(task, pool))
        self._polynomials, self.checks = Polynomials(self._domain, arrays), Checks.read(arrays)
        return accuracy(arrays) | {"emulator_terms": len(arrays["exponents"])}

    def __call__(self, theta: Array) -> Array:
        if self._may_lack_dark_matter:
            values = self._theory.probes.held | dict(zip(self._domain.names, theta.T, strict=True))
            has_dark_matter = np.reshape(values["Omega_m"] > values["Omega_b"], (-1, 1))
            theta = np.where(has_dark_matter, theta, np.nan)
        return self._polynomials(theta)

    def spectra(self, theta: Array, at_fiducial: Array) -> Array:
        """Scale each bin's field as its auto-spectrum changes, which keeps the correlations between bins."""
        theory = self._theory
        here, there = self(np.array([theta, self._fiducial]))
        first, second = theory.pairs[theory.pair].T
        scales = np.ones((theory.probes.bins(), len(theory.ell)))
        for index in np.unique(first[first == second]):
            points = np.flatnonzero((first == index) & (second == index))
            points = points[np.argsort(self._x[points], kind="stable")]
            ratios = np.abs(here[points] / there[points])
            scales[index] = np.sqrt(np.interp(np.log(theory.ell), np.log(self._x[points]), ratios))
        return at_fiducial * scales[theory.pairs].prod(axis=1)
