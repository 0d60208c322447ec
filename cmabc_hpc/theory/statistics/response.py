"""Turns windows into weights on one small grid of multipoles, for the mean and for the Gaussian covariance.

The sky is flat. The Hankel transforms between angles and multipoles are FFTLog's (Hamilton 2000), applied to
the windows, once, so that a model's call is left with a small matrix product.
"""

from __future__ import annotations

from collections import defaultdict
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.theory.interpolation import interpolation_matrix, lagrange_weights
from cmabc_hpc.theory.statistics.base import AngularWindow, SpectralWindow, Window

#: The multipoles at which a model gives its spectra: 16 a decade, between which they are good to 1e-5.
COMMON_ELL = np.geomspace(2, 100_000, 76)

#: Angles, in arcmin, that a window may span. Below them too much comes from beyond `COMMON_ELL`, and above
#: them the sky is not flat.
SMALLEST_ANGLE, LARGEST_ANGLE = 0.25, 1200.0

#: Beyond the grid C_ell goes on with these powers of ell: those of the primordial and the one-halo spectrum.
_LOW_SLOPE, _HIGH_SLOPE = 1.0, -2.3

#: FFTLog's grid is periodic, so it reaches to where ell C_ell has died away. Its angles are 1 / ell.
_FINE = np.geomspace(1e-3, 1e9, 8192)
_STEP = float(np.log(_FINE[1] / _FINE[0]))
_LOG_THETA = -np.log(_FINE[::-1])

_STENCIL = 6


class Response(NamedTuple):
    """How each of B windows responds to the spectra at the L multipoles of `COMMON_ELL`.

    Attributes
    ----------
    mean, b_modes
        (B, L): the windows' values are ``mean @ C``, plus ``b_modes @ C_BB`` if shear has B modes.
    fine
        (B, cells) weights of C_ell in each cell of FFTLog's grid.
    noise
        (B, B) sum over all modes, E and B, of the product of two windows' weights, on the whole sky.
    """

    mean: Array
    b_modes: Array
    fine: Array
    noise: Array


def _from_common(ell: Array) -> Array:
    """Return the (len(ell), L) matrix that interpolates, and extends, a spectrum."""
    inside = ell.clip(COMMON_ELL[0], COMMON_ELL[-1])
    tails = (ell / inside) ** np.where(ell < inside, _LOW_SLOPE, _HIGH_SLOPE)
    # ell C_ell is flatter than C_ell.
    matrix = interpolation_matrix(np.log(COMMON_ELL), np.log(inside), _STENCIL)
    return matrix * COMMON_ELL * (tails / inside)[:, None]


def _quadrature(windows: list[AngularWindow]) -> tuple[Array, Array]:
    """Gauss-Legendre nodes in ln(theta), and their weights, on panels that no break or cell's edge divides."""
    breaks = np.log(np.concatenate([window.breaks() for window in windows]))
    edges = np.union1d(breaks, _LOG_THETA[(breaks.min() < _LOG_THETA) & (breaks.max() > _LOG_THETA)])
    nodes, weights = np.polynomial.legendre.leggauss(3)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (nodes + 1)).ravel(), (half * weights).ravel()


def _angular(windows: list[AngularWindow]) -> tuple[Array, Array, Array]:
    """Return `Response.fine`, the same weights of the B modes, and `Response.noise`."""
    from scipy.fft import fht

    log_theta, weights = _quadrature(windows)
    theta = np.exp(log_theta)
    kernels: dict[int, Array] = defaultdict(lambda: np.zeros((len(windows), len(theta))))
    for index, window in enumerate(windows):
        breaks = window.breaks()
        span = slice(*np.searchsorted(theta, [breaks[0], breaks[-1]]))
        for order, kernel in window.kernels(theta[span]).items():
            kernels[order][index, span] = kernel

    # theta xi(theta) is the transform of ell C_ell / (2 pi). Both the interpolation of that product and
    # the transform, whose matrix is symmetric, are moved over to the kernels.
    first, shares = lagrange_weights(_LOG_THETA, log_theta, _STENCIL)
    cells, parts = (first + np.arange(_STENCIL)[:, None]).ravel(), np.array(shares) * weights / theta
    e_modes, b_modes = np.zeros((2, len(windows), len(_FINE)))
    noise, has_b = np.zeros((len(windows),) * 2), np.array([window.has_b_modes for window in windows])
    for order, rows in kernels.items():
        own = np.flatnonzero(rows.any(axis=1))
        on_grid = np.array([np.bincount(cells, (parts * row).ravel(), len(_FINE)) for row in rows[own]])
        fine = fht(on_grid, _STEP, order) * _FINE / (2 * np.pi)
        e_modes[own] += fine
        b_modes[own] += has_b[own, None] * (fine if order == 0 else -fine)
        # Noise reaches to any multipole, but is uncorrelated between angles, so its sum is done there.
        scaled = rows[own] * np.sqrt(weights / 2) / (2 * np.pi * theta)
        noise[np.ix_(own, own)] += scaled @ scaled.T
    return e_modes, b_modes, noise * (1 + np.outer(has_b, has_b))


def _in_cells(window: SpectralWindow) -> Array:
    """Spread each weight evenly over the multipoles that it stands for, and gather it in FFTLog's cells."""
    ell, middles = window.ell, (window.ell[1:] + window.ell[:-1]) / 2
    if len(ell) > 1 and np.median(np.diff(ell)) == 1:
        lower, upper = ell, ell + 1
    else:
        ends = min(window.lower, ell[0] - 0.5), max(window.upper, ell[-1] + 0.5)
        lower, upper = np.append(ends[0], middles), np.append(middles, ends[1])
    total = np.cumsum(window.weights)
    knots = np.column_stack([lower, upper]).ravel(), np.column_stack([total - window.weights, total]).ravel()
    return np.diff(np.interp(np.append(_FINE, _FINE[-1] * np.exp(_STEP)) * np.exp(-_STEP / 2), *knots))


def _modes() -> Array:
    """The whole sky's modes in each of FFTLog's cells."""
    return 2 * _FINE**2 * _STEP


@lru_cache(maxsize=2)
def response(windows: tuple[Window, ...]) -> Response:
    """Return the weights that each window gives to the spectra."""
    mean, fine = np.empty((len(windows), len(COMMON_ELL))), np.empty((len(windows), len(_FINE)))
    angular = {index: window for index, window in enumerate(windows) if isinstance(window, AngularWindow)}
    for index, window in enumerate(windows):
        if isinstance(window, SpectralWindow):
            mean[index], fine[index] = window.weights @ _from_common(window.ell), _in_cells(window)
    rows, exact, b_modes = list(angular), np.zeros((0, 0)), np.zeros_like(mean)
    if rows:
        fine[rows], fine_b, exact = _angular(list(angular.values()))
        mean[rows], b_modes[rows] = np.array([fine[rows], fine_b]) @ _from_common(_FINE)
    noise = fine / _modes() @ fine.T
    noise[np.ix_(rows, rows)] = exact
    return Response(mean, b_modes, fine, noise)


@lru_cache(maxsize=2)
def mode_sums(windows: tuple[Window, ...]) -> Array:
    """Return (B, B, L) weights: ``mode_sums @ f`` sums w w' f(ell) over the whole sky's E modes, for smooth f."""
    fine, sums = response(windows).fine, np.empty((len(windows), len(windows), len(COMMON_ELL)))
    for node, share in enumerate(_from_common(_FINE).T / _modes()):
        near = np.flatnonzero(share)
        sums[:, :, node] = fine[:, near] * share[near] @ fine[:, near].T
    return sums


def on_whole_multipoles(windows: tuple[Window, ...], highest: int) -> Array:
    """Return (B, highest + 1) weights of C_0, C_1, ..., C_highest, for windows that are smooth in ell."""
    weights = np.zeros((len(windows), highest + 1))
    ell = np.arange(2.0, highest + 1)
    first, shares = lagrange_weights(np.log(_FINE), np.log(ell))
    density = response(windows).fine / (_FINE * _STEP)
    for step, share in enumerate(shares):
        weights[:, 2:] += density[:, first + step] * share
    return weights
