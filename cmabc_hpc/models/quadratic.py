"""The paper's second experiment: a parabola in log10(ell C_ell) that mimics a lensing spectrum."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cmabc_hpc.core.arrays import Array, Record
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.inputs.data import Data
from cmabc_hpc.inputs.study.schema import ModelSettings, Study
from cmabc_hpc.models.base import Model, require_parameters
from cmabc_hpc.models.ssc import add_ssc, needs_ssc, tabulated_ssc
from cmabc_hpc.parallel.pool import Pool
from cmabc_hpc.stats.covariances import Covariance
from cmabc_hpc.theory.binning import curve_multipoles
from cmabc_hpc.theory.covariance.gaussian import gaussian_covariance

CURVATURE = -0.176
PEAK_PER_TILT = 6.05
OFFSET = -5.95

_LN10 = np.log(10)


@dataclass(frozen=True, kw_only=True)
class Settings(ModelSettings):
    """The quadratic model has no keys of its own."""


def _coefficients(ell: Array) -> Array:
    """ln m, expanded in t, as multiples of the three terms of `_spectrum`."""
    x = np.log10(ell)
    constant = _LN10 * (OFFSET + CURVATURE * x**2 - x)
    return np.array([constant, -2 * _LN10 * CURVATURE * PEAK_PER_TILT * x, np.full(len(x), 2.0)])


def _spectrum(t: Array | float, amplitude: Array | float, count: int, coefficients: Array) -> Array:
    terms = np.empty((3, count))
    terms[0] = 1
    terms[1] = t
    np.log(amplitude, out=terms[2])
    terms[2] += (0.5 * _LN10 * CURVATURE * PEAK_PER_TILT**2) * terms[1] ** 2
    logarithm = terms.T.dot(coefficients)
    return np.exp(logarithm, out=logarithm)


def quadratic_spectrum(t: float, amplitude: float, ell: Array) -> Array:
    """Return m = 10^(q - x), with x = log10(ell) and q = 2 log10(A) - 5.95 - 0.176 (x - 6.05 t)^2."""
    return _spectrum(t, amplitude, 1, _coefficients(ell))[0]


class QuadraticModel(Model):
    """`quadratic_spectrum` at the survey's multipoles, with the parameters t (tilt) and A (amplitude).

    The mean is the spectrum at `ell`, times the (len(ell), p) `weights` if the data are band powers.
    """

    covariance_names = ("gaussian", "gaussian+ssc")
    x_label = "ell"
    y_label = "C_ell"

    def __init__(self, study: Study, data: Data) -> None:
        # Workers get the model ready made, and so need no readers.
        from cmabc_hpc.inputs.surveys.binning import make_binning
        from cmabc_hpc.inputs.surveys.galaxies import make_sources

        self.parameters = study.parameters
        self._f_sky, self._settings = study.survey.f_sky, study.covariance
        study.survey.use("area")  # It gave f_sky.
        self._binning = binning = make_binning(study.survey, data, 1, study.data)
        if not binning.is_spectral:
            raise InputError(
                f'the quadratic model gives a spectrum, not {binning.y_label}. Set model.kind = "lensing".'
            )
        self._noise = study.survey.noise(np.ones(1), study.covariance.convention)
        self.x = binning.x
        if binning.windows is None:
            self.ell, self.weights = binning.ell[binning.band], None
        else:
            sampling = binning.sampling()
            assert sampling.weights is not None
            self.ell, self.weights = sampling.ell, sampling.weights[binning.band].T
        self._coefficients = _coefficients(self.ell)
        self.block_size = int(np.clip(2**21 // len(self.x), 64, 4096))
        self._needs_ssc = needs_ssc(study.covariance)
        self._relative_ssc = tabulated_ssc(study.covariance, binning) if self._needs_ssc else None
        if self._relative_ssc is not None:
            # A table that leaves no valid covariance is refused before any work.
            self.covariance("gaussian+ssc")
        elif self._needs_ssc:
            self._sources = make_sources(study.survey, None)
            if self._sources.bins > 1:
                raise InputError("this model has one redshift bin, but [survey] has several.")

    def _values(self, theta: Array) -> tuple[Array | float, Array | float]:
        """t and A from one point or from rows."""
        free, fixed = self.parameters.free, self.parameters.fixed
        t = fixed["t"] if "t" in fixed else theta[..., free.index("t")]
        return t, fixed["A"] if "A" in fixed else theta[..., free.index("A")]

    def _binned(self, spectra: Array) -> Array:
        return spectra if self.weights is None else spectra @ self.weights

    def mean(self, theta: Array) -> Array:
        """Map (n, d) free parameters to (n, p) values of C_ell."""
        return self._binned(_spectrum(*self._values(theta), len(theta), self._coefficients))

    def jacobian(self, theta: Array) -> Array:
        """dm/dt = -2 a 6.05 ln(10) (x - x_0) m with a = -0.176, and dm/dA = 2 m / A."""
        t, amplitude = self._values(theta)
        spectrum = _spectrum(t, amplitude, 1, self._coefficients)[0]
        slopes = {
            "t": -2 * CURVATURE * PEAK_PER_TILT * _LN10 * (np.log10(self.ell) - PEAK_PER_TILT * t),
            "A": 2 / amplitude,
        }
        return self._binned(np.array([slopes[name] * spectrum for name in self.parameters.free]))

    def _fiducial_spectrum(self, ell: Array) -> Array:
        return _spectrum(*self._values(self.parameters.fiducial), 1, _coefficients(ell))[0]

    def prepare(self, pool: Pool) -> None:
        """Compute the halo model's super-sample covariance, if the study needs it."""
        if self._needs_ssc and self._relative_ssc is None:
            from cmabc_hpc.models.lensing.fiducial import relative_halo_model_ssc

            self._relative_ssc = relative_halo_model_ssc(self._sources, self._binning, self._f_sky, pool)

    def covariance(self, name: str) -> Covariance:
        """Return the covariance of the fiducial spectrum, with or without its super-sample part."""
        gaussian = gaussian_covariance(
            self._fiducial_spectrum(self._binning.ell)[None, None],
            self._binning,
            noise=self._noise,
            f_sky=self._f_sky,
            convention=self._settings.convention,
        )
        if name == "gaussian":
            return gaussian
        assert self._relative_ssc is not None, 'covariance.truth does not name "gaussian+ssc"'
        mean = self.mean(self.parameters.fiducial[None])[0]
        return add_ssc(gaussian, self._relative_ssc * np.outer(mean, mean), self._settings)

    def describe(self) -> Record:
        """Return the fiducial spectrum on a fine grid, for figures."""
        ell = curve_multipoles(self.x)
        return {"curve_ell": ell, "curve": self._fiducial_spectrum(ell)}


def build(study: Study, data: Data) -> QuadraticModel:
    """Check that the study has one redshift bin and a positive amplitude, and return its model."""
    require_parameters(study.parameters, ("t", "A"), "quadratic")
    if study.survey.bin_count > 1 or (data.pairs is not None and data.pairs.any()):
        raise InputError('the quadratic model has one redshift bin. For several, set model.kind = "lensing".')
    table = study.parameters.tables["A"]
    key, lowest = ("min", table.min) if table.fixed is None else ("fixed", table.fixed)
    if lowest is not None and lowest <= 0:
        raise InputError(f"parameters.A.{key} = {lowest:g} must be above 0: the model takes its logarithm.")
    return QuadraticModel(study, data)
