"""The covariance of measured spectra of Gaussian fields."""

from __future__ import annotations

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.stats.covariances import Covariance
from cmabc_hpc.theory.binning import Binning, cell_widths

#: The paper's formula lacks the factor 2 in the variance of the square of a Gaussian number.
_SCALE = {"knox": 1.0, "paper": 0.5}


def band_variance(
    spectrum: Array, windows: Array, ell: Array, *, noise: float, f_sky: float, convention: str
) -> Array:
    """Return the variance of each band power ``windows @ spectrum`` of one field.

    In the "knox" convention it is the sum over ell of w^2 2 (C + N)^2 / (f_sky (2 ell + 1) Delta_ell)
    (Knox 1995); in the "paper" one, half of that. `SurveySettings.noise` gives N for either.
    """
    modes = f_sky * (2 * ell + 1) * cell_widths(ell)
    return windows**2 @ (2 * _SCALE[convention] * (spectrum + noise) ** 2 / modes)


def gaussian_covariance(
    spectra: Array, binning: Binning, *, noise: Array, f_sky: float, convention: str
) -> Covariance:
    """Return the Gaussian covariance of a data vector of auto- and cross-spectra.

    With D_ab = C_ab + delta_ab N_a, the "knox" convention has, at each multipole,
    Cov(C_ab, C_cd) = (D_ac D_bd + D_ad D_bc) / (f_sky (2 ell + 1) Delta_ell). The "paper" one has half.

    Parameters
    ----------
    spectra
        (bins, bins, L) signal at `binning.ell`.
    noise
        (bins,) shape noise in the same convention.
    """
    total = spectra + np.diag(noise)[:, :, None]
    per_mode = _SCALE[convention] / (f_sky * (2 * binning.ell + 1) * binning.widths)
    pairs, pair_of_point = np.unique(binning.pairs, axis=0, return_inverse=True)
    points = [np.flatnonzero(pair_of_point.ravel() == index) for index in range(len(pairs))]
    if len(pairs) == 1 and (binning.windows is None or np.count_nonzero(binning.windows, axis=0).max() == 1):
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
