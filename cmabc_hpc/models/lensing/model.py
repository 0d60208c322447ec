"""The lensing model: its mean, its analytic covariances, and their preparation."""

from __future__ import annotations

import importlib
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np

from cmabc_hpc.core.arrays import Array, Record
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.core.notes import Note
from cmabc_hpc.core.words import counted
from cmabc_hpc.models.base import Model
from cmabc_hpc.models.lensing.emulation import Emulator, Goal, accuracy_warnings, describe_accuracy
from cmabc_hpc.models.lensing.fiducial import fiducial_spectra, halo_model_factor
from cmabc_hpc.models.lensing.survey import Survey
from cmabc_hpc.models.lensing.validity import k_max_warnings
from cmabc_hpc.models.ssc import add_ssc, needs_ssc
from cmabc_hpc.parallel.pool import Pool
from cmabc_hpc.parallel.supervision.watchdog import call_limit
from cmabc_hpc.stats.block_covariance import BlockCovariance
from cmabc_hpc.stats.covariances import Covariance
from cmabc_hpc.stats.parameters import Parameters
from cmabc_hpc.theory.binning import curve_multipoles
from cmabc_hpc.theory.data_vector import Theory
from cmabc_hpc.theory.matter.tables import CosmologyError
from cmabc_hpc.theory.tracers import BIN_NOUNS, LENS, SOURCE

#: What pyccl or CAMB costs a process, with the parts of SciPy that they import.
_IMPORT_SECONDS, _LIBRARY_BYTES = 2.0, 70e6

#: Data within this share of the fiducial signal, as whitened vectors, share its emulator.
_LIKE_THE_FIDUCIAL = 0.05


@dataclass(frozen=True, eq=False)
class Measurement:
    """The data vector and the error bars that come with a study, if any do. They steer only the emulator."""

    vector: Array | None = None
    errors: Covariance | None = None


class LensingModel(Model):
    """Statistics of shear and of lenses in one or more redshift bins, from an emulator or by direct calls.

    `layout` is what a report needs to know of the points, and `timeout` limits a direct call.
    """

    covariance_names = ("gaussian", "gaussian+ssc")

    def __init__(
        self,
        parameters: Parameters,
        theory: Theory,
        survey: Survey,
        *,
        emulator: Emulator | None,
        measurement: Measurement,
        layout: Record,
        known_noise: Array | None,
        timeout: float | None,
    ) -> None:
        self.parameters, self._theory, self._survey = parameters, theory, survey
        self._emulator, self._measurement = emulator, measurement
        self._layout, self._known_noise, self._timeout = layout, known_noise, timeout
        binning = survey.binning
        self.x, self.x_label, self.y_label = binning.x, binning.x_label, binning.y_label
        self.block_size = 0 if emulator is None else emulator.block_size
        self._accuracy: Record = {}

    def _named(self, theta: Array) -> dict[str, float]:
        return dict(zip(self.parameters.free, theta.tolist(), strict=True))

    def direct(self, theta: Array) -> Array:
        """Return `mean` without the emulator. This imports pyccl or CAMB."""
        # The import takes many calls' time, so it stays outside the time-out.
        importlib.import_module(self._theory.probes.power.library)
        means = np.empty((len(theta), len(self.x)))
        for mean, row in zip(means, theta, strict=True):
            with call_limit(self._timeout, partial(self.parameters.describe, row)):
                mean[:] = self._theory.vector(self._named(row))
        return means

    def mean(self, theta: Array) -> Array:
        """Map (n, d) parameters to (n, p) data vectors, by the emulator once it is trained."""
        return self._emulator(theta) if self._emulator and self._accuracy else self.direct(theta)

    def _direct_seconds(self) -> float:
        power = self._theory.probes.power
        return power.transfer_seconds + power.spectrum_seconds

    def preparation_seconds(self) -> float:
        """Estimate the time of the libraries' import and of the emulator's training."""
        return _IMPORT_SECONDS + (
            self._emulator.training_seconds() if self._emulator else self._direct_seconds()
        )

    def preparation_bytes(self) -> float:
        """Estimate the memory of the libraries and of the emulator's training."""
        return _LIBRARY_BYTES + (self._emulator.training_bytes() if self._emulator else 0)

    def covariance_entries(self, name: str) -> int:
        """Count the numbers that `covariance` would hold."""
        return self._survey.entries(has_ssc=name == "gaussian+ssc")

    def call_seconds(self) -> float:
        """Estimate the time of one row, since the emulator cannot be timed before it exists."""
        return self._emulator.call_seconds if self._emulator else self._direct_seconds()

    def prepare(self, pool: Pool) -> None:
        """Compute the fiducial spectra and any super-sample term, and train the emulator."""
        survey, free = self._survey, self._named(self.parameters.fiducial)
        self._curve_ell = curve_multipoles(self.x if survey.binning.is_spectral else self._theory.ell)
        self._spectra, self._vector, self._curve = fiducial_spectra(self._theory, free, self._curve_ell, pool)
        self._ssc_factor = None
        if survey.relative_ssc is not None:
            # A table that leaves no valid covariance is refused before the emulator's work.
            self.covariance("gaussian+ssc")
        elif needs_ssc(survey.settings):
            self._ssc_factor = halo_model_factor(self._theory, free, float(survey.f_sky), pool)
        self.notes += tuple(k_max_warnings(self._theory, free, lambda: self._goal().errors, pool))
        if self._emulator:
            self._accuracy = self._emulator.train(self._goal(), pool)
        self.notes += (Note(self._note()), *accuracy_warnings(self._accuracy))
        self._measurement = Measurement()  # The workers have no use for it.

    def _goal(self) -> Goal:
        errors = self._measurement.errors or self._survey.gaussian(self._spectra)
        if not errors.is_invertible:
            errors = Covariance(np.abs(errors.variances))
        measured, target = self._measurement.vector, self._vector
        if measured is not None and measured.shape == target.shape:
            offset, signal = np.linalg.norm(errors.whiten(np.array([measured - target, target])), axis=1)
            target = measured if offset > _LIKE_THE_FIDUCIAL * signal else target
        return Goal(self.parameters.prior, self.parameters.fiducial, errors, target)

    def _has_covariance(self, spectra: Array) -> bool:
        is_finite = bool(np.isfinite(spectra).all())
        return is_finite and (self._theory.probes.intrinsic or self._survey.is_valid(spectra))

    def covariance(self, name: str) -> Covariance:
        """Return the "gaussian" or "gaussian+ssc" covariance at the fiducial parameters."""
        survey = self._survey
        if not self._has_covariance(self._spectra):
            raise InputError(
                'without the II term these spectra have no valid covariance. Set model.alignments = "GI+II".'
            )
        gaussian = survey.gaussian(self._spectra)
        if name == "gaussian":
            return gaussian
        if survey.relative_ssc is not None:
            return add_ssc(
                gaussian, survey.relative_ssc * np.outer(self._vector, self._vector), survey.settings
            )
        assert self._ssc_factor is not None, 'covariance.truth does not name "gaussian+ssc"'
        factor = self._ssc_factor
        if isinstance(gaussian, BlockCovariance):
            return gaussian.plus(factor, survey.settings.ssc_diagonal_excess * (factor**2).sum(axis=0))
        return add_ssc(gaussian, factor.T @ factor, survey.settings)

    def covariance_at(self, theta: Array) -> Covariance:
        """Where the model has no valid spectra, this is the fiducial covariance."""
        theory, spectra = self._theory, self._spectra
        if not np.array_equal(theta, self.parameters.fiducial):
            if self._emulator:
                spectra = self._emulator.spectra(theta, spectra)
            else:
                with suppress(CosmologyError):
                    spectra = theory.probes.in_limber.spectra(self._named(theta), theory.pairs, theory.ell)
        return self._survey.gaussian(spectra if self._has_covariance(spectra) else self._spectra)

    def known_noise(self) -> Array | None:
        """Return the templates of the point masses, times their prior's standard deviation."""
        return self._known_noise

    def errors_near(self, theta: Array) -> Array | None:
        """Return the emulator's errors at those of its checks whose data vectors are nearest to this point's."""
        if not (self._emulator and self._accuracy):
            return None
        return self._emulator.checks.errors_near(self._emulator(theta[None])[0])

    def describe(self) -> Record:
        """Return what each point measures, a smooth curve for figures, and the emulator's accuracy."""
        is_spectrum = self._survey.binning.is_spectral and LENS not in self._theory.probes.galaxies
        curve = {"curve_ell": self._curve_ell, "curve": self._curve} if is_spectrum else {}
        return {**self._layout, **curve, **self._accuracy}

    def _note(self) -> str:
        probes = self._theory.probes
        bins = [counted(own.bins, BIN_NOUNS[kind]) for kind, own in probes.galaxies.items()]
        choices = []
        if SOURCE in probes.galaxies:
            choices.append("GI and II alignments" if probes.intrinsic else "GI alignments")
        if probes.clustering != "limber":
            choices.append(f"{probes.clustering} clustering")
        if self._known_noise is not None:
            choices.append("point masses")
        by_bin = {name for name, nuisance, _ in probes.nuisances.parameters() if nuisance.per_bin}
        held = {name: value for name, value in probes.held.items() if name not in by_bin}
        words = [
            f"Lensing model with {' and '.join(bins)}",
            probes.power.title,
            *choices,
            *(systematic.title for systematic in probes.nuisances.systematics if not systematic.standard),
            *(f"{name} = {value:g}" for name, value in held.items()),
        ]
        return f"{', '.join(words)}; {describe_accuracy(self._accuracy, probes.power.name)}"
