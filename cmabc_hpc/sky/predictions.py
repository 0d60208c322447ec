"""The estimator for a mask, and the scatter that its band powers would have if the fields were Gaussian."""

from __future__ import annotations

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.sky.bands import BandEstimator, MapBands
from cmabc_hpc.sky.mixing import Mixing
from cmabc_hpc.sky.observe import Sky
from cmabc_hpc.theory.binning import Binning
from cmabc_hpc.theory.covariance.gaussian import gaussian_covariance


def unmasked_covariance(
    points: MapBands, spectra: Array, wanted: Array, *, noise: Array, f_sky: float, convention: str
) -> Array:
    """Return the (p, p) Gaussian covariance that knows of the mask only its sky fraction."""
    ell = np.arange(points.highest_ell + 1.0)
    binning = Binning(points.x, points.pairs, points.band, ell, np.ones(len(ell)), points.shapes)
    values = gaussian_covariance(
        spectra[..., : len(ell)], binning, noise=noise, f_sky=f_sky, convention=convention
    ).values
    units = wanted / points.applied(points.shapes, spectra)
    return (np.diag(values) if values.ndim == 1 else values) * np.outer(units, units)


def _masked_variance(weights: Array, pairs: Array, total: Array, squared_mask: Mixing) -> Array:
    """Return the variance of the band powers of Gaussian fields, with the coupling by the mask.

    It is Cov[l, l'] = (T_aa,l T_bb,l' + T_ab,l T_ab,l') M(w^2)[l, l'] / (2 l' + 1), the narrow-kernel
    approximation (Efstathiou 2004), with the scalar M for shear too. `total` is T: the masked maps' mean
    spectra, with noise, over <w^2>.
    """
    size, (a, b) = weights.shape[1], pairs.T
    per_mode = weights / (2 * np.arange(size) + 1)
    coupled = squared_mask.scalar(np.concatenate([per_mode * total[b, b], per_mode * total[a, b]]), size)
    return (weights * (total[a, a] * coupled[: len(a)] + total[a, b] * coupled[len(a) :])).sum(axis=1)


def make_estimator(sky: Sky, points: MapBands, spectra: Array, wanted: Array) -> tuple[BandEstimator, Array]:
    """Return the estimator for the sky's mask, and the variance of its band powers for Gaussian fields."""
    mask, (bins, _, size), measured = sky.mask, spectra.shape, points.highest_ell + 1
    # Higher multipoles of the mask couple nothing into the bands, or (past 4 nside) next to nothing.
    reach = min(measured + size, 4 * mask.nside)
    mask_spectrum = mask.spectrum(reach)
    estimator = BandEstimator.for_mask(
        points, spectra, wanted, mask_spectrum, sky.noise * mask.moment(2), is_shear=sky.is_shear
    )
    mixing, rows = Mixing(mask_spectrum, size), spectra.reshape(-1, size)
    masked = mixing.shear(rows, measured)[0] if sky.is_shear else mixing.scalar(rows, measured)
    total = masked.reshape(bins, bins, measured) / mask.moment(2) + np.diag(sky.noise)[:, :, None]
    if not mask.is_binary:
        mixing = Mixing(mask.spectrum(reach, power=2), size)
    return estimator, _masked_variance(estimator.weights, points.pairs, total, mixing)
