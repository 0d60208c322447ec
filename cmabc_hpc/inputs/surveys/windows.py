"""Windows of shear spectra, and n(z), from what the survey formats store."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.inputs.array_checks import check_finite
from cmabc_hpc.theory import HIGHEST_ELL, LOWEST_ELL
from cmabc_hpc.theory.layout import Redshifts
from cmabc_hpc.theory.statistics.base import SpectralWindow

#: Gauss-Legendre nodes for each unit of ln(ell) in a band, and the fewest for one band.
_NODES = 8

#: An n(z) falls to zero within this much of the end of its own grid.
_CLIFF = 1e-9


class Weights(NamedTuple):
    """One data point is ``weights @ C(ell)``."""

    ell: Array
    weights: Array


def top_hat(lower: float, upper: float, power: int, source: str) -> Weights:
    """The mean over a band with the weight ell^power d ln(ell), by Gauss-Legendre quadrature."""
    if not 0 <= lower < upper < np.inf or upper <= 2:
        raise InputError(
            f"{source} has a band from ell = {lower:g} to {upper:g}, which holds no shear modes."
        )
    start, width = np.log(max(lower, 2.0)), np.log(upper / max(lower, 2.0))
    nodes, weights = np.polynomial.legendre.leggauss(_NODES * int(np.ceil(width)))
    ell = np.exp(start + width * (nodes + 1) / 2)
    weights = weights * ell**power
    return Weights(ell, weights / weights.sum())


def whole_top_hat(lower: float, upper: float, power: int, source: str) -> Weights:
    """The same mean, over the multipoles of ``range(lower, upper)``."""
    if not 0 <= lower < upper <= HIGHEST_ELL + 1 or upper <= 2:
        return top_hat(lower, upper, power, source)
    ell = np.arange(max(lower, 2.0), upper)
    weights = ell ** (power - 1)
    return Weights(ell, weights / weights.sum())


def sampled(ell: float) -> Weights:
    """The spectrum's value at one multipole."""
    return Weights(np.array([ell]), np.ones(1))


def band_power(window: Weights) -> Weights:
    """The same mean, of ell^2 C_ell."""
    return Weights(window.ell, window.weights * window.ell**2)


def _edges_between(centres: Array) -> Array:
    """Halfway between the centres: in ln(ell) if they are more evenly spaced so, and otherwise in ell."""
    if len(centres) == 1:
        return centres[0] + np.array([-0.5, 0.5])
    steps, log_steps = np.diff(centres), np.diff(np.log(centres))
    in_log = log_steps.std() / log_steps.mean() <= steps.std() / steps.mean()
    places, steps = (np.log(centres), log_steps) if in_log else (centres, steps)
    edges = np.concatenate([places[:1] - steps[0] / 2, places[:-1] + steps / 2, places[-1:] + steps[-1] / 2])
    return np.exp(edges) if in_log else edges.clip(0)


def infer_edges(ell: Array, pairs: Array, source: str) -> tuple[Array, Array]:
    """Return the lower and upper edge of each point's band, for a file that gives only centres."""
    check_finite(ell, f"{source}, ell")
    if ell.min() <= 0:
        raise InputError(f"{source} has a band at ell = {ell.min():g}; multipoles must be positive.")
    lower, upper = np.empty((2, len(ell)))
    for pair in np.unique(pairs, axis=0):
        rows = (pairs == pair).all(axis=1)
        # A pair that was cut to one or two bands no longer shows their spacing; the others may.
        centres = np.unique(ell[rows] if rows.sum() > 2 else ell)
        edges, place = _edges_between(centres), np.searchsorted(centres, ell[rows])
        lower[rows], upper[rows] = edges[place], edges[place + 1]
    return lower, upper


def spectral_window(weights: Weights, lower: float, upper: float, source: str) -> SpectralWindow:
    """Return a band's window at the multipoles that it uses, in rising order. Shear has none below 2."""
    check_finite(np.column_stack(weights), f"{source}, band windows")
    ell, place = np.unique(np.asarray(weights.ell, float), return_inverse=True)
    values = np.bincount(place, weights.weights)
    if not (used := (values != 0) & (ell >= LOWEST_ELL)).any():
        raise InputError(
            f"{source}: the window of the band from ell = {lower:g} to {upper:g} is zero at every ell >= 2."
        )
    return SpectralWindow(ell[used], values[used], lower, upper)


def gather_redshifts(curves: dict[str, tuple[Array, Array]], source: str) -> Redshifts:
    """Put the n(z) of all bins on one grid. Each is zero outside its own. If one is absent, the grid is empty."""
    if not all(len(z) for z, _ in curves.values()):
        return Redshifts(np.empty(0), np.empty((len(curves), 0)))
    for name, (z, density) in curves.items():
        check_finite(np.column_stack([z, density]), f"{source}, n(z) of {name}")
        if len(z) < 2 or z[0] < 0 or (np.diff(z) <= 0).any() or density.sum() <= 0:
            raise InputError(f"{source}: the n(z) of {name} needs a rising z >= 0 and a positive total.")
    grid = np.unique(np.concatenate([z for z, _ in curves.values()]))
    outside = np.array([[z[0] - _CLIFF, z[-1] + _CLIFF] for z, _ in curves.values()])
    grid = np.union1d(grid, outside[(outside > grid[0]) & (outside < grid[-1])])
    return Redshifts(grid, np.array([np.interp(grid, *curve, left=0, right=0) for curve in curves.values()]))


def check_is_cl(ell: Array, values: Array, source: str) -> None:
    """Refuse band powers that pass for C_ell. Shear has ell^2 C_ell / 2 pi < 0.01, even with its noise."""
    if np.median(np.abs(values) * ell**2) / (2 * np.pi) > 0.03:
        raise InputError(
            f'{source}: the values are too large for a shear C_ell. Set data.quantity = "band-power" if they '
            'are means of ell^2 C_ell, or "cl" if they really are C_ell.'
        )


def check_is_band_power(values: Array, source: str) -> None:
    """Refuse C_ell that pass for band powers. Shear has ell^2 C_ell > 1e-6 and C_ell < 1e-7 in any survey."""
    if 0 < np.median(np.abs(values)) < 1e-7:
        raise InputError(
            f"{source}: the values are too small for band powers, which are means of ell^2 C_ell. Set "
            'data.statistics = ["cl"] if they are C_ell, or data.quantity = "band-power" if they are not.'
        )


def check_is_lens_cl(name: str, ell: Array, values: Array, source: str) -> None:
    """Refuse band powers of lenses. Their ell^2 C_ell / 2 pi is about 0.01 with shear, and 1 with each other."""
    if np.median(np.abs(values) * ell**2) / (2 * np.pi) > (1 if name == "cl_ggl" else 100):
        raise InputError(
            f"{source}: the values of its {name} are too large for a C_ell. The model has no band powers of "
            f"lenses, so leave {name} out of data.statistics."
        )
