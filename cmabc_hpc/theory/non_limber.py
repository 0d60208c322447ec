"""Galaxy clustering on large scales, without Limber's approximation and with redshift-space distortions.

Only the linear part needs that, and it separates in k and time (Fang et al. 2020, JCAP 05, 010):

    C_ab = 2 / pi int dk k^2 P_lin(k) F_a F_b,     F = int dchi n D [b j_ell(k chi) - f j_ell''(k chi)]

FFTLog gives each F. The same integral in Limber's approximation is taken off, which leaves a correction.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.theory.limber import MatterOnCone
from cmabc_hpc.theory.matter.tables import LINEAR_LN_K

#: Limber's approximation takes over between these multipoles. A step would ring in w(theta).
_FADE = 200, 500

#: Distances in Mpc, in steps of 1.4%, which resolve a lens bin. FFTLog's wavenumbers are their inverses.
_LN_CHI = np.linspace(np.log(0.05), np.log(5e4), 1024)
_STEP = _LN_CHI[1] - _LN_CHI[0]


@lru_cache(maxsize=2)
def _transfers(multipoles: tuple[float, ...]) -> Array:
    """Return the (3, ell, frequencies) Mellin transforms of j_ell, of -j_ell'' and of Limber's j_ell."""
    from scipy.special import loggamma

    ell, s = np.array(multipoles)[:, None], 1 + 2j * np.pi * np.fft.rfftfreq(len(_LN_CHI), _STEP)

    def of_bessel(s: Array) -> Array:
        return np.sqrt(np.pi) * np.exp(
            (s - 2) * np.log(2) + loggamma((ell + s) / 2) - loggamma((3 + ell - s) / 2)
        )

    limber = np.sqrt(np.pi / (2 * ell + 1)) * (ell + 0.5) ** (s - 1)
    return np.array([of_bessel(s), -(s - 1) * (s - 2) * of_bessel(s - 2), limber])


def _fourier(distance: Array, kernels: Array) -> Array:
    """Return the (bins, frequencies) series in ln(chi) of (bins, shells) kernels."""
    return np.fft.rfft([np.interp(_LN_CHI, np.log(distance), row, 0, 0) for row in kernels])


def clustering_correction(
    matter: MatterOnCone, density: Array, bias: Array, ell: Array, *, has_rsd: bool
) -> Array:
    """Return the (n, lenses, lenses, ell) amounts by which Limber's spectra of the lenses' density fall short.

    Parameters
    ----------
    density, bias
        The lenses' n(chi) in 1/Mpc, and their bias. Both broadcast against (n, lenses, shells).
    """
    assert matter.linear is not None
    cone, count = matter.cone, np.count_nonzero(ell < _FADE[1])
    rate = -np.gradient(np.log(cone.growth), np.log1p(cone.z), axis=-1) if has_rsd else 0.0
    clustered, moving = np.broadcast_arrays(density * cone.growth * bias, density * cone.growth * rate)
    exact, distorted, limber = _transfers(tuple(ell[:count]))[:, :, None]
    correction = np.zeros((len(clustered), clustered.shape[1], clustered.shape[1], len(ell)))
    for row, [distance] in enumerate(cone.distance):
        series = _fourier(distance, clustered[row])
        whole = exact * series + distorted * _fourier(distance, moving[row])
        # The transforms are k F(k) at k = 1 / chi.
        ln_power = np.interp(-_LN_CHI, LINEAR_LN_K, np.log(matter.linear[row]))
        weights = 2 / np.pi * _STEP * np.exp(ln_power - _LN_CHI)
        for sign, coefficients in ((1, whole), (-1, limber * series)):
            transforms = np.fft.irfft(coefficients)
            correction[row, ..., :count] += sign * (transforms * weights @ transforms.transpose(0, 2, 1)).T
    faded = np.interp(np.log(ell), np.log(_FADE), [0, 1])
    return correction * np.cos(np.pi / 2 * faded) ** 2
