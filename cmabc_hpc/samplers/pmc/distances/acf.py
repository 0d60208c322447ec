"""D = |dy' T dy|, where T is the Toeplitz matrix of the observation's autocorrelation function."""

from __future__ import annotations

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.samplers.pmc.distances.base import Context, Distance, Problem

#: Above this many points, a Fourier transform replaces the p x p matrix.
_LARGEST_MATRIX = 512

#: Steps of x may differ by this share, so that a file with rounded values passes.
_UNEVENNESS = 0.02


def autocorrelation(values: Array) -> Array:
    """Return xi(t) / xi(0), where xi(t) is the covariance of the first and the last p - t values."""
    centred = values - values.mean()
    counts = np.arange(len(values), 0, -1)
    heads, tails = centred.cumsum()[::-1], centred[::-1].cumsum()[::-1]
    xi = np.correlate(centred, centred, "full")[len(values) - 1 :] / counts - heads * tails / counts**2
    if not xi[0] > 0:
        raise InputError('the acf distance needs an observation that varies. Use "inverse-variance".')
    return xi / xi[0]


class Autocorrelation(Distance):
    """The paper's acf distance, for a (p,) `acf` from lag 0. Long vectors go through an FFT."""

    def __init__(self, acf: Array) -> None:
        super().__init__()
        size = len(acf)
        self.toeplitz = self.spectrum = None
        if size <= _LARGEST_MATRIX:
            self.toeplitz = acf[np.abs(np.arange(size)[:, None] - np.arange(size))]
        else:
            # T is the corner of a circulant matrix, whose eigenvalues these are.
            self.spectrum = np.fft.rfft(np.concatenate([acf, [0], acf[:0:-1]])).real / size
            self.spectrum[[0, -1]] /= 2

    def __call__(self, residuals: Array) -> Array:
        size = residuals.shape[1]
        if self.toeplitz is None:
            return np.abs(np.abs(np.fft.rfft(residuals, 2 * size)) ** 2 @ self.spectrum)
        terms = residuals @ self.toeplitz
        terms *= residuals
        return np.abs(terms @ np.ones(size))


def is_evenly_spaced(x: Array) -> bool:
    """Whether the steps of x are equal, so that a lag in points is a lag in x."""
    steps = np.diff(x)
    return len(x) > 1 and bool(np.ptp(steps) < _UNEVENNESS * abs(steps.mean()))


def check(problem: Problem, name: str, pilot_draws: int) -> None:
    """Refuse unevenly spaced x."""
    if not is_evenly_spaced(problem.model.x):
        raise InputError(
            "the acf distance needs evenly spaced x, because it counts lags in points, and these are not. "
            'Set abc.distance = "inverse-variance". If data.observed holds log10 x, set data.x_scale = "log10".'
        )


def build(name: str, context: Context) -> Distance:
    """Weigh the lags by the autocorrelation of this run's observation."""
    return Autocorrelation(autocorrelation(context.observation))
