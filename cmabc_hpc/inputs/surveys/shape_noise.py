"""The noise and the sky of each redshift bin: from ``[survey]``, or else from the data's file."""

from __future__ import annotations

from typing import Literal

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.core.words import counted
from cmabc_hpc.inputs.data import Data
from cmabc_hpc.inputs.study.schema import Study
from cmabc_hpc.inputs.study.survey_settings import WHOLE_SKY, SurveySettings
from cmabc_hpc.theory.layout import GalaxySample
from cmabc_hpc.theory.statistics.base import ARCMIN
from cmabc_hpc.theory.tracers import LENS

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
    if data.layout is not None and data.layout.bins(LENS):
        raise InputError(
            "survey.area gives each sample its own sky, but with lenses all share one. Give one number."
        )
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


def _shot_noise(survey: SurveySettings, data: Data, shares: Array, is_needed: bool) -> Array:
    """Without a density of their own the lenses are the survey's galaxies, as in a forecast."""
    in_file = [value for sample in (data.lenses.samples if data.lenses else ()) for value in sample.density]
    density = survey.lens_density or (tuple(in_file) if len(in_file) == len(shares) else ())
    if not density and is_needed and (data.lenses or survey.lens_nz):
        raise InputError(
            "the Gaussian covariance needs survey.lens_density (each lens bin's galaxies per square arcminute)."
        )
    density = density or (sum(survey.density),)
    if len(density) not in (1, len(shares)):
        raise InputError(
            f"survey.lens_density has {len(density)} values for {counted(len(shares), 'lens bin')}. "
            "Give one number, or one a bin."
        )
    return ARCMIN**2 / (np.array(density) if len(density) > 1 else density[0] * shares)


def survey_depth(
    study: Study, data: Data, shares: Array | None, lens_shares: Array | None = None
) -> tuple[Array, float | Array]:
    """Return `noise` and `f_sky` as `gaussian_covariance` takes them.

    Parameters
    ----------
    shares, lens_shares
        The fraction of all sources, and of all lenses, in each of their bins. None if the data have none.
    """
    survey, samples = study.survey, () if data.redshifts is None else data.redshifts.samples
    is_named = any(
        name in ("gaussian", "gaussian+ssc") for name in (study.covariance.guide, *study.covariance.truth)
    )
    # Shear spectra with no area given are the paper's survey in every other default too.
    is_papers = data.layout is None or (data.layout.is_spectral and lens_shares is None)
    if shares is not None and (not is_papers or survey.area is not None):
        survey = with_headers(survey, samples, len(shares))
    if is_named and not is_papers:
        needed = {key: meaning for key, meaning in _MEANINGS.items() if shares is not None or key == "area"}
        if missing := [
            f"survey.{key} ({meaning})" for key, meaning in needed.items() if not survey.gives(key)
        ]:
            raise InputError(f"the Gaussian covariance of data.observed needs {' and '.join(missing)}.")
    noise = [] if shares is None else [survey.noise(shares, study.covariance.convention)]
    if lens_shares is not None:
        noise.append(_shot_noise(survey, data, lens_shares, is_named))
    return np.concatenate(noise), _shared_sky(survey, data, samples)
