"""From a study to what its maps share: fields, mask, estimator, and the predictions to check."""

from __future__ import annotations

import importlib
import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np

from cmabc_hpc.core.arrays import Array, Record
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.inputs.maps.bands import band_edges
from cmabc_hpc.inputs.maps.masks import make_mask
from cmabc_hpc.inputs.maps.origin import origin
from cmabc_hpc.inputs.maps.survey import MappedSurvey
from cmabc_hpc.inputs.study.schema import Study
from cmabc_hpc.inputs.surveys.lensing import source_distributions
from cmabc_hpc.models.lensing import pair_spectra
from cmabc_hpc.parallel.pool import Pool
from cmabc_hpc.sky.bands import BandEstimator
from cmabc_hpc.sky.correlated import CorrelatedFields, solve_pair
from cmabc_hpc.sky.fields import band_limit, hilbert_shift
from cmabc_hpc.sky.observe import Sky, shear_over_convergence
from cmabc_hpc.sky.predictions import make_estimator, unmasked_covariance

#: The most by which making the fields a valid covariance may change a band power.
_LARGEST_DEPARTURE = 0.05


@dataclass(frozen=True, eq=False)
class Signal:
    """The model's (bins, bins, ell) spectra up to the band limit, and the band powers that they stand for."""

    spectra: Array
    band_powers: Array


def make_signal(study: Study, survey: MappedSurvey) -> Signal:
    points = survey.points
    spectra = pair_spectra(study, survey.data, np.arange(band_limit(study.maps.nside) + 1))
    if survey.sampling is None:
        return Signal(spectra, points.applied(points.shapes, spectra))
    in_bands = survey.sampling.in_bands(pair_spectra(study, survey.data, survey.sampling.ell))
    return Signal(spectra, in_bands[*points.pairs.T, points.band])


def _shifts(study: Study, survey: MappedSurvey) -> Array | None:
    if study.maps.field == "gaussian":
        return None
    if isinstance(study.maps.shift, str):
        z, densities = source_distributions(study, survey.data)
        return np.array([hilbert_shift(z, density) for density in densities])
    return np.broadcast_to(study.maps.shift, survey.bins)


def _ingredient(study: Study, survey: MappedSurvey, name: str) -> Any:
    if name == "signal":
        return make_signal(study, survey)
    if survey.bins > 1 or study.maps.field == "lognormal":
        importlib.import_module("glass")  # while another worker waits for pyccl
    return make_mask(study.maps)


def _correlate(shifts: Array | None, gaussian: Array, _: object) -> CorrelatedFields:
    return CorrelatedFields.of(gaussian, shifts)


def _to_shear(size: int, is_shear: bool) -> Array:
    return shear_over_convergence(size) if is_shear else np.ones(size)


def make_sky(study: Study, survey: MappedSurvey, pool: Pool, memory: float = 0) -> tuple[Sky, Signal]:
    """Do the set-up that every map waits for, as tasks that run side by side wherever they can."""
    settings, is_shear = study.maps, study.maps.observable == "shear"
    made = dict(
        pool.map(_ingredient, ["signal", "mask"], study, survey, memory=memory, label="mask, spectra")
    )
    signal, shifts = made["signal"], _shifts(study, survey)
    spectra = signal.spectra.copy()
    spectra[..., 2:] /= _to_shear(spectra.shape[2], is_shear)[2:]
    gaussian = spectra.copy()
    if shifts is not None:
        pairs = itertools.combinations_with_replacement(range(survey.bins), 2)
        for (a, b), solved in pool.map(solve_pair, pairs, spectra, shifts, label="Gaussian spectra"):
            gaussian[a, b] = gaussian[b, a] = solved
    # On a worker, which has imported GLASS already.
    ((_, fields),) = pool.map(_correlate, [None], shifts, gaussian)
    highest_ell = survey.points.highest_ell
    return Sky(
        study.seed, fields, made["mask"], survey.noise, highest_ell, is_shear, settings.transforms
    ), signal


def _departure(sky: Sky, survey: MappedSurvey, signal: Signal) -> float:
    """Return the largest relative difference of the fields' own band powers from the model's."""
    points, realised = survey.points, np.zeros_like(signal.spectra)
    for a, b in np.unique(points.pairs, axis=0):
        realised[a, b] = sky.fields.spectrum(a, b) * _to_shear(realised.shape[2], sky.is_shear)
    departures = np.abs(
        points.applied(points.shapes, realised) / points.applied(points.shapes, signal.spectra) - 1
    )
    if departures.max() > _LARGEST_DEPARTURE:
        a, b = points.pairs[departures.argmax()] + 1
        raise InputError(
            f"no log-normal fields with these shifts are as correlated as the redshift bins: the nearest miss the "
            f"spectrum of pair {a}-{b} by {departures.max():.0%}. Give a larger maps.shift, or set "
            'maps.field = "gaussian".'
        )
    return float(departures.max())


def _of_bins(values: Any, bins: int) -> Any:
    """One bin's values are stored without the axes over bins."""
    return np.squeeze(values)[()] if bins == 1 else np.asarray(values)


def prepare_bands(
    study: Study, survey: MappedSurvey, sky: Sky, signal: Signal
) -> tuple[BandEstimator, Record]:
    """Return the estimator of the band powers, and the arrays to store beside the maps."""
    points, fields, spectra, f_sky = survey.points, sky.fields.fields, signal.spectra, sky.mask.f_sky
    departure = _departure(sky, survey, signal)
    estimator, gaussian_variance = make_estimator(sky, points, spectra, signal.band_powers)
    knox, paper = (
        unmasked_covariance(points, spectra, signal.band_powers, noise=noise, f_sky=f_sky, convention=name)
        for name, noise in (("knox", sky.noise), ("paper", 2 * sky.noise))
    )
    by_bin = {
        "spectrum": spectra,
        "noise": sky.noise,
        "noise_bias": sky.noise * sky.mask.moment(2),
        "skewness": [field.skewness for field in fields],
    }
    if fields[0].shift is not None:
        by_bin["shift"] = [field.shift for field in fields]
    arrays = {
        **{name: _of_bins(values, survey.bins) for name, values in by_bin.items()},
        "pairs": points.pairs + 1,
        "lower": points.lower,
        "upper": points.upper,
        "centres": points.x,
        "input": signal.band_powers,
        "windows": estimator.windows,
        "departure": departure,
        "f_sky": f_sky,
        "covariance_knox": knox,
        "variance_knox": np.diag(knox),
        "variance_paper": np.diag(paper),
        "variance_gaussian": gaussian_variance,
        **origin(study, survey.data),
    }
    if survey.sampling is None:
        arrays["edges"] = band_edges(study.maps)
    if estimator.b_windows is not None:
        arrays["b_windows"] = estimator.b_windows
        arrays["b_input"] = (estimator.b_windows * spectra[*points.pairs.T]).sum(axis=1)
    return estimator, arrays
