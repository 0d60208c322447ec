"""The lensing model of a study: its mean, its analytic covariances, and their preparation."""

from __future__ import annotations

import importlib
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Literal

import numpy as np

from cmabc_hpc.core.arrays import Array, Record
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.emulation.disk_cache import cached, entry_path
from cmabc_hpc.inputs.binning import make_binning
from cmabc_hpc.inputs.data import Data
from cmabc_hpc.inputs.lensing import deepest_redshift
from cmabc_hpc.inputs.sources import make_sources
from cmabc_hpc.inputs.study.files import InputFile
from cmabc_hpc.inputs.study.schema import ModelSettings
from cmabc_hpc.models.base import Model
from cmabc_hpc.models.lensing.emulator import Domain, Emulator
from cmabc_hpc.models.lensing.fiducial import fiducial_spectra, halo_model_factor
from cmabc_hpc.models.lensing.training import Task, most_nodes, train
from cmabc_hpc.models.ssc import add_ssc, check_matrix_size, needs_ssc, tabulated_ssc
from cmabc_hpc.parallel.watch import call_limit
from cmabc_hpc.stats.covariances import Covariance
from cmabc_hpc.theory.binning import curve_multipoles, sample_smoothly
from cmabc_hpc.theory.gaussian_covariance import gaussian_covariance
from cmabc_hpc.theory.limber import with_alignments
from cmabc_hpc.theory.parameters import DEFAULTS, check_parameters, extent, held_values
from cmabc_hpc.theory.spectra import Theory

if TYPE_CHECKING:
    from cmabc_hpc.inputs.study.schema import Study
    from cmabc_hpc.parallel.pool import Pool

#: With more free parameters than this, A_IA apart, every proposal calls pyccl.
MOST_EMULATED = 16

#: An emulator whose sqrt(delta chi^2) near the data is above this gets a warning.
_LARGE_ERROR = 0.3

_SECONDS_A_CALL = 0.07


@dataclass(frozen=True, kw_only=True)
class Settings(ModelSettings):
    """The ``[model]`` table of kind "lensing"."""

    #: Unset means "GI+II", but "GI" for one redshift bin with A_IA held at 2: released studies rely on that.
    alignments: Literal["GI", "GI+II"] | None = None
    emulator: bool = True


def _own_errors(study: Study, data: Data, size: int) -> Covariance | None:
    """The error bars that come with the data, if any do."""
    if data.published is not None:
        return data.published
    if data.simulations is not None:
        enough = len(data.simulations) >= 20 and data.simulations.shape[1] == size
        return Covariance(data.simulations.var(axis=0, ddof=1)) if enough else None
    if study.covariance.truth and isinstance(first := study.covariance.truth[0], InputFile):
        from cmabc_hpc.inputs.load import read_covariance

        return read_covariance(first, size, data.kept)
    return None


class LensingModel(Model):
    """Shear spectra of one or more redshift bins, from an emulator or from pyccl."""

    covariance_names = ("gaussian", "gaussian+ssc")
    x_label = "ell"
    y_label = "C_ell"

    def __init__(self, study: Study, data: Data) -> None:
        assert isinstance(study.model, Settings)
        self.parameters = parameters = study.parameters
        self._survey, self._settings = study.survey, study.covariance
        self._timeout = study.model.timeout
        sources = make_sources(study.survey, data.redshifts)
        check_parameters(parameters, sources.bins)
        self._binning = make_binning(study.survey, data, sources.bins)
        self._noise = study.survey.noise(sources.shares, study.covariance.convention)
        self.x = self._binning.x
        if self._binning.windows is not None:
            self.y_label = "band power"
        if sources.bins > 1:
            check_matrix_size(len(self.x))

        held = held_values(parameters, sources.bins)
        simulations = study.covariance.simulations
        if simulations is not None and simulations.path.is_dir() and data.observed is None and "A_IA" in held:
            if stated := parameters.fixed.get("A_IA"):
                self.notes += (
                    f"Warning: parameters.A_IA.fixed = {stated:g} is not used. The observation is one of the "
                    "maps, which have no alignments, so the model has A_IA = 0. Set fixed = 0.",
                )
            held["A_IA"] = 0.0
        self._theory = Theory.of(held, sources, deepest_redshift(parameters, sources), self._binning)
        as_paper = sources.bins == 1 and held.get("A_IA") == DEFAULTS["A_IA"]
        self.implied = {"model.alignments": "GI" if as_paper else "GI+II"}
        self._intrinsic = (study.model.alignments or self.implied["model.alignments"]) == "GI+II"
        if as_paper and study.model.alignments is None:
            self.notes += (
                "model.alignments is not set, so with one redshift bin and A_IA = 2 the II term is left out, as "
                'in the paper. Set it to "GI+II" for the whole model, or to "GI" to keep these numbers.',
            )

        self._needs_ssc = needs_ssc(study.covariance)
        self._relative_ssc = tabulated_ssc(study.covariance, self._binning) if self._needs_ssc else None
        self._errors = _own_errors(study, data, len(self.x))
        self._measured = data.observed
        if data.observed is None and data.simulations is not None:
            self._measured = data.simulations.mean(axis=0)

        lower = parameters.prior.lower.copy()
        least_baryons, most_baryons = extent(parameters, "Omega_b", DEFAULTS["Omega_b"])
        self._may_lack_dark_matter = extent(parameters, "Omega_m")[0] <= most_baryons
        if "Omega_m" in parameters.free:
            index = parameters.free.index("Omega_m")
            lower[index] = max(lower[index], least_baryons)
        self._domain = Domain(
            parameters.free, lower, parameters.prior.upper, held.get("A_IA"), self._intrinsic
        )
        self._emulated = study.model.emulator and len(self._domain.columns) <= MOST_EMULATED
        self.block_size = int(np.clip(2**19 // len(self.x), 64, 4096)) if self._emulated else 0
        self._emulator: Emulator | None = None
        self._accuracy: Record = {}

    def _named(self, theta: Array) -> dict[str, float]:
        return dict(zip(self.parameters.free, theta.tolist(), strict=True))

    def _combined(self, parts: Array, theta: Array) -> Array:
        return with_alignments(parts, self._theory.values(self._named(theta))["A_IA"], self._intrinsic)

    def direct(self, theta: Array) -> Array:
        """Return `mean` without the emulator. This imports pyccl."""
        # The import takes many calls' time, so it stays outside the time-out.
        importlib.import_module("pyccl")
        means = np.empty((len(theta), len(self.x)))
        for mean, row in zip(means, theta, strict=True):
            with call_limit(self._timeout, partial(self.parameters.describe, row)):
                mean[:] = self._combined(self._theory.parts(self._named(row)), row)
        return means

    def mean(self, theta: Array) -> Array:
        if self._emulator is None:
            return self.direct(theta)
        if self._may_lack_dark_matter:
            values = self._theory.held | dict(zip(self.parameters.free, theta.T, strict=True))
            has_dark_matter = np.reshape(values["Omega_m"] > values["Omega_b"], (-1, 1))
            theta = np.where(has_dark_matter, theta, np.nan)
        return self._emulator(theta)

    def preparation_seconds(self) -> float:
        calls = 40 + most_nodes(len(self._domain.columns)) // 3 if self._emulated else 1
        return 2.0 + calls * _SECONDS_A_CALL

    def call_seconds(self) -> float:
        if not self._emulated:
            return _SECONDS_A_CALL
        terms = 20 * max(len(self._domain.columns), 1) ** 1.5
        return (1 + 2 * (self._domain.amplitude is None)) * len(self.x) * (5e-9 + 1e-10 * terms)

    def prepare(self, pool: Pool) -> None:
        fiducial = self.parameters.fiducial
        free = self._named(fiducial)
        spectra, curve = fiducial_spectra(self._theory, free, curve_multipoles(self.x), pool)
        self._spectra, self._curve = self._combined(spectra, fiducial), self._combined(curve, fiducial)
        self._ssc_factor = None
        if self._needs_ssc and self._relative_ssc is None:
            self._ssc_factor = halo_model_factor(
                self._theory, free, self._intrinsic, self._survey.f_sky, pool
            )
        elif self._needs_ssc:
            # A table that leaves no valid covariance is refused before the emulator's work.
            self.covariance("gaussian+ssc")
        if self._emulated:
            self._train(pool)
        self._errors = self._measured = None  # The workers need neither.

    def _train(self, pool: Pool) -> None:
        errors = self._errors or self._gaussian(check=False)
        if not errors.is_invertible:
            errors = Covariance(np.abs(errors.variances))
        target = self._theory.binned(self._spectra)
        if self._measured is not None and self._measured.shape == target.shape:
            # Data that resemble the fiducial spectrum share its emulator.
            offset, signal = np.linalg.norm(
                errors.whiten(np.array([self._measured - target, target])), axis=1
            )
            target = self._measured if offset > 0.05 * signal else target
        task = Task(
            self._theory, self._domain, self.parameters.prior, self.parameters.fiducial, errors, target
        )
        arrays = cached(entry_path("emulator", train, task), lambda: train(task, pool))
        self._emulator = Emulator(self._domain, arrays)
        self._accuracy = {
            "emulator_nodes": len(arrays["failed"]),
            "emulator_failed_nodes": int(arrays["failed"].sum()),
            "emulator_terms": len(arrays["exponents"]),
            "emulator_error_near": float(arrays["near_errors"][0]),
            "emulator_sigma_near": float(arrays["near_errors"][1]),
            "emulator_error_prior": float(arrays["prior_errors"][0]),
            "emulator_sigma_prior": float(arrays["prior_errors"][1]),
        }

    def _gaussian(self, check: bool) -> Covariance:
        bins, pairs = self._theory.sources.bins, self._theory.pairs
        spectra = np.empty((bins, bins, len(self._binning.ell)))
        spectra[*pairs.T] = spectra[*pairs.T[::-1]] = sample_smoothly(self._binning.ell).in_bands(
            self._spectra
        )
        if check and not self._intrinsic and np.linalg.eigvalsh(spectra.T + np.diag(self._noise)).min() < 0:
            raise InputError(
                'without the II term these spectra have no valid covariance. Set model.alignments = "GI+II".'
            )
        return gaussian_covariance(
            spectra,
            self._binning,
            noise=self._noise,
            f_sky=self._survey.f_sky,
            convention=self._settings.convention,
        )

    def covariance(self, name: str) -> Covariance:
        gaussian = self._gaussian(check=True)
        if name == "gaussian":
            return gaussian
        if self._relative_ssc is not None:
            mean = self._theory.binned(self._spectra)
            return add_ssc(gaussian, self._relative_ssc * np.outer(mean, mean), self._settings)
        assert self._ssc_factor is not None, 'covariance.truth does not name "gaussian+ssc"'
        return add_ssc(gaussian, self._ssc_factor.T @ self._ssc_factor, self._settings)

    def describe(self) -> Record:
        curve = {"curve_ell": curve_multipoles(self.x), "curve": self._curve}
        return {"note": self._note(), "pairs": self._binning.pairs + 1, **curve, **self._accuracy}

    def _note(self) -> str:
        held = ", ".join(
            f"{name} = {value:g}" for name, value in self._theory.held.items() if name in DEFAULTS
        )
        bins, alignments = self._theory.sources.bins, "GI and II" if self._intrinsic else "GI"
        model = f"Lensing model with {bins} redshift bin{'s' * (bins > 1)}, {alignments} alignments"
        model += held and f", {held}"
        if not (found := self._accuracy):
            return f"{model}; every proposal calls pyccl."
        note = (
            f"{model}; its emulator ({found['emulator_nodes']} nodes) is within "
            f"{found['emulator_error_near']:.0e} ({found['emulator_sigma_near']:.2f} sigma) of pyccl "
            f"near the data and {found['emulator_error_prior']:.0e} over the prior."
        )
        if failed := found["emulator_failed_nodes"]:
            note += f" pyccl failed at {failed} of the nodes, and proposals near those are rejected."
        if not found["emulator_sigma_near"] <= _LARGE_ERROR:
            note += " WARNING: that can bias the posterior. Narrow the priors, or set model.emulator = false."
        return note
