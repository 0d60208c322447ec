"""The shape noise and the sky of each redshift bin: from ``[survey]``, or else from the data's file."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.inputs.data import Data
from cmabc_hpc.inputs.study.survey_settings import WHOLE_SKY, SurveySettings
from cmabc_hpc.theory.layout import GalaxySample

if TYPE_CHECKING:
    from cmabc_hpc.inputs.study.schema import Study

_MEANINGS: dict[Literal["area", "density", "sigma_eps"], str] = {
    "area": "in square degrees",
    "density": "each bin's galaxies per square arcminute",
    "sigma_eps": "sqrt(2) times the dispersion of one ellipticity component",
}


def with_headers(survey: SurveySettings, samples: tuple[GalaxySample, ...], bins: int) -> SurveySettings:
    """Fill in the densities and dispersions that the file has and the study does not give."""
    density = tuple(value for sample in samples for value in sample.density)
    sigma_eps = tuple(2**0.5 * value for sample in samples for value in sample.sigma_e)
    if len(density) == bins and not survey.gives("density"):
        survey = survey.changed(density=density)
    if len(sigma_eps) == bins and not survey.gives("sigma_eps"):
        survey = survey.changed(sigma_eps=sigma_eps)
    return survey


def _shared_sky(survey: SurveySettings, data: Data, samples: tuple[GalaxySample, ...]) -> float | Array:
    if not isinstance(survey.area, dict):
        return survey.f_sky
    areas = {name.lower(): area for name, area in survey.area.items()}
    if not samples or not areas.keys() >= {sample.name for sample in samples}:
        wanted = ", ".join(f"{sample.name} = ..." for sample in samples)
        advice = f"Give {{{wanted}}}, or one" if len(samples) > 1 else "Give one"
        raise InputError(f"survey.area does not name the data's source samples. {advice} number for all.")
    if len(samples) == 1:
        return min(areas[samples[0].name] / WHOLE_SKY, 1.0)
    shared = np.full((samples[-1].bins.stop,) * 2, survey.overlap)
    for sample in samples:
        shared[np.ix_(sample.bins, sample.bins)] = areas[sample.name]
    if data.pairs is not None and not shared[*data.pairs.T].all():
        raise InputError(
            "the data correlate two source samples, so these share sky. Give survey.overlap, in square degrees."
        )
    return shared / WHOLE_SKY


def survey_depth(
    study: Study, data: Data, shares: Array, convention: str | None = None
) -> tuple[Array, float | Array]:
    """Return `noise` and `f_sky` as `gaussian_covariance` takes them.

    Parameters
    ----------
    shares
        The fraction of all galaxies in each bin.
    """
    survey, samples = study.survey, () if data.redshifts is None else data.redshifts.samples
    is_spectral = data.layout is None or data.layout.is_spectral
    # Spectra with no area given are the paper's survey in every other default too.
    if not is_spectral or survey.area is not None:
        survey = with_headers(survey, samples, len(shares))
    named = [study.covariance.guide, *study.covariance.truth]
    if not is_spectral and any(name in ("gaussian", "gaussian+ssc") for name in named):
        missing = [f"survey.{key} ({meaning})" for key, meaning in _MEANINGS.items() if not survey.gives(key)]
        if missing:
            raise InputError(f"the Gaussian covariance of data.observed needs {' and '.join(missing)}.")
    return survey.noise(shares, convention or study.covariance.convention), _shared_sky(survey, data, samples)
