"""From a study to what its maps share: field, mask, estimator, and the predictions to check."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from cmabc_hpc.core.arrays import Array, Record
from cmabc_hpc.inputs.lensing import source_distribution
from cmabc_hpc.inputs.maps.bands import band_centres, band_edges
from cmabc_hpc.inputs.maps.masks import make_mask
from cmabc_hpc.inputs.maps.origin import origin
from cmabc_hpc.models.lensing import convergence_spectrum
from cmabc_hpc.sky.bands import BandEstimator, couple, top_hats
from cmabc_hpc.sky.fields import Field, band_limit, hilbert_shift
from cmabc_hpc.sky.mask import Mask
from cmabc_hpc.sky.observe import Sky
from cmabc_hpc.theory.gaussian_covariance import band_variance

if TYPE_CHECKING:
    from cmabc_hpc.inputs.study.schema import Study


def _noise(study: Study, convention: str) -> float:
    return float(study.survey.noise(np.ones(1), convention)[0])


def make_sky(study: Study) -> Sky:
    settings = study.maps
    mask = make_mask(settings)
    spectrum = convergence_spectrum(study, np.arange(band_limit(settings.nside) + 1))
    shift = None
    if settings.field == "lognormal":
        shift = hilbert_shift(*source_distribution(study)) if settings.shift == "hilbert" else settings.shift
    field = Field.with_spectrum(spectrum, shift)
    return Sky(study.seed, spectrum, field, mask, _noise(study, "knox"), settings.highest_ell)


def make_estimator(edges: Array, spectrum: Array, noise: float, mask: Mask) -> tuple[BandEstimator, Array]:
    """Return the estimator for this mask, and the variance of its band powers for a Gaussian field."""
    # Higher multipoles of the mask couple nothing into the bands, or (past 4 nside) next to nothing.
    reach = min(int(edges[-1]) + len(spectrum), 4 * mask.nside)
    mask_spectrum = mask.spectrum(reach)
    estimator = BandEstimator.for_mask(edges, spectrum, mask_spectrum, noise * mask.moment(2))
    total = couple(spectrum[None], mask_spectrum, edges[-1])[0] / mask.moment(2) + noise
    squared_spectrum = mask_spectrum if mask.is_binary else mask.spectrum(reach, power=2)
    return estimator, estimator.gaussian_variance(total, squared_spectrum)


def prepare_bands(study: Study, sky: Sky) -> tuple[BandEstimator, Record]:
    """Return the estimator of the band powers, and the arrays to store beside the maps."""
    spectrum, field, mask, edges = sky.spectrum, sky.field, sky.mask, band_edges(study.maps)
    estimator, gaussian_variance = make_estimator(edges, spectrum, sky.noise, mask)
    hats, ell = top_hats(edges, len(spectrum)), np.arange(len(spectrum))
    arrays = {
        "edges": edges,
        "centres": band_centres(study.maps),
        "spectrum": spectrum,
        "input": hats @ spectrum,
        "windows": estimator.windows,
        "noise": sky.noise,
        "noise_bias": estimator.noise_bias,
        "f_sky": mask.f_sky,
        "skewness": field.skewness,
        "variance_gaussian": gaussian_variance,
        **origin(study),
    }
    for name in ("knox", "paper"):
        arrays[f"variance_{name}"] = band_variance(
            spectrum, hats, ell, noise=_noise(study, name), f_sky=mask.f_sky, convention=name
        )
    if field.shift is not None:
        arrays["shift"] = field.shift
    return estimator, arrays
