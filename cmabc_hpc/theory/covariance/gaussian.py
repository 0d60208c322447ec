"""The covariance of the two-point statistics of Gaussian fields."""

from __future__ import annotations

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.stats.block_covariance import BlockCovariance
from cmabc_hpc.stats.covariances import Covariance
from cmabc_hpc.theory.binning import Binning
from cmabc_hpc.theory.statistics.response import mode_sums, response

#: The paper's formula lacks the factor 2 in the variance of the square of a Gaussian number.
_SCALE = {"knox": 1.0, "paper": 0.5}


def _sky_factors(pairs: Array, shared: Array) -> Array:
    """Return the sky that two pairs of bins have in common, over the product of the skies of each."""
    a, b = pairs.T
    own = shared[a, b]
    between = [shared[np.ix_(one, other)] for one in (a, b) for other in (a, b)]
    return np.minimum.reduce([*between, np.minimum.outer(own, own)]) / np.outer(own, own)


def _of_layout(spectra: Array, binning: Binning, noise: Array) -> Array:
    """Return the covariance on the whole sky.

    Terms with the signal are sums over E modes. The term of noise alone, which B modes share, converges too
    slowly for that, and is exact in `Response.noise`.
    """
    sums, pure = mode_sums(binning.distinct), response(binning.distinct).noise
    pairs, pair = np.unique(binning.fields, axis=0, return_inverse=True)
    pair, band, (c, d) = pair.ravel(), binning.noise_band, pairs.T
    assert band is not None
    white = np.diag(noise)
    total = spectra + white[:, :, None]
    matrix = np.empty((len(pair), len(pair)))
    for index, (a, b) in enumerate(pairs):
        rows = np.flatnonzero(pair == index)
        noise_only = white[a, c] * white[b, d] + white[a, d] * white[b, c]
        with_signal = total[a, c] * total[b, d] + total[a, d] * total[b, c] - noise_only[:, None]
        matrix[rows] = (sums[band[rows]] @ with_signal.T)[:, band, pair]
        matrix[rows] += pure[np.ix_(band[rows], band)] * noise_only[pair]
    return (matrix + matrix.T) / 2


def gaussian_covariance(
    spectra: Array, binning: Binning, *, noise: Array, f_sky: float | Array, convention: str
) -> Covariance:
    """Return the Gaussian covariance of a data vector of auto- and cross-spectra.

    With D_ab = C_ab + delta_ab N_a, the "knox" convention has, at each multipole,
    Cov(C_ab, C_cd) = (D_ac D_bd + D_ad D_bc) / (f_sky (2 ell + 1) Delta_ell). The "paper" one has half.

    Parameters
    ----------
    spectra
        (bins, bins, L) signal at `binning.ell`, of the sources and then the lenses.
    noise
        (bins,) shape noise or shot noise, in the same convention.
    f_sky
        The survey's, or (bins, bins) that which each two bins share.
    """
    if isinstance(f_sky, np.ndarray):
        whole = gaussian_covariance(spectra, binning, noise=noise, f_sky=1.0, convention=convention)
        factors = _sky_factors(binning.fields, f_sky)
        return Covariance(whole.values * (factors.diagonal() if whole.is_diagonal else factors))
    if not binning.is_spectral:
        return Covariance(_of_layout(spectra, binning, noise) * (_SCALE[convention] / f_sky))
    total = spectra + np.diag(noise)[:, :, None]
    per_mode = _SCALE[convention] / (f_sky * (2 * binning.ell + 1) * binning.widths)
    pairs, pair_of_point = np.unique(binning.fields, axis=0, return_inverse=True)
    points = [np.flatnonzero(pair_of_point.ravel() == index) for index in range(len(pairs))]
    if len(pairs) == 1 and binning.has_separate_bands:
        a, b = pairs[0]
        variances = (total[a, a] * total[b, b] + total[a, b] ** 2) * per_mode
        return Covariance(
            (variances if binning.windows is None else binning.windows**2 @ variances)[binning.band]
        )

    matrix = np.empty((len(binning.x), len(binning.x)))
    for first, (a, b) in enumerate(pairs):
        rows = binning.band[points[first]]
        for second, (c, d) in enumerate(pairs[: first + 1]):
            columns = binning.band[points[second]]
            term = (total[a, c] * total[b, d] + total[a, d] * total[b, c]) * per_mode
            if binning.windows is None:
                block = (rows[:, None] == columns) * term[rows, None]
            else:
                block = (binning.windows[rows] * term) @ binning.windows[columns].T
            matrix[np.ix_(points[first], points[second])] = block
            matrix[np.ix_(points[second], points[first])] = block.T
    return Covariance((matrix + matrix.T) / 2)


def gaussian_blocks(
    spectra: Array, binning: Binning, *, noise: Array, f_sky: float, convention: str
) -> BlockCovariance:
    """Return `gaussian_covariance` with a block for each band, if the binning `has_separate_bands`."""
    first, second = upper = np.triu_indices(len(noise))
    row = np.empty((len(noise), len(noise)), int)
    row[first, second] = row[second, first] = np.arange(len(first))
    total = (spectra + np.diag(noise)[:, :, None])[upper]
    per_mode = _SCALE[convention] / (f_sky * (2 * binning.ell + 1) * binning.widths)
    fields, blocks = binning.fields, []
    for band in np.unique(binning.band):
        weights = np.arange(len(per_mode)) == band if binning.windows is None else binning.windows[band]
        used, points = np.flatnonzero(weights), np.flatnonzero(binning.band == band)
        # The band's sum over its multipoles of the product of any two spectra.
        scaled = total[:, used] * (weights[used] * np.sqrt(per_mode[used]))
        sums = scaled @ scaled.T
        c, d = fields[points].T
        a, b = c[:, None], d[:, None]
        blocks.append((points, sums[row[a, c], row[b, d]] + sums[row[a, d], row[b, c]]))
    return BlockCovariance.of(blocks)
