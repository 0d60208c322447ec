"""Which pair of redshift bins, and which multipoles, each point of a data vector holds."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.theory.interpolation import interpolation_matrix
from cmabc_hpc.theory.layout import HIGHEST_ELL, LOWEST_ELL

#: Cubic interpolation between so many multipoles a decade gives a lensing spectrum to about 1e-5.
_NODES_PER_DECADE = 32


@dataclass(frozen=True, eq=False)
class Sampling:
    """The multipoles at which a model must give its spectra, and the way from them to the data vector.

    `weights` is (bands, len(ell)), or None where the bands are those multipoles themselves.
    """

    ell: Array
    weights: Array | None

    def in_bands(self, spectra: Array) -> Array:
        """Replace a last axis over `ell` with one over the bands."""
        return spectra if self.weights is None else spectra @ self.weights.T


def sample_smoothly(ell: Array, windows: Array | None = None) -> Sampling:
    """Return a sampling with no more multipoles than a smooth spectrum needs. `ell` must increase."""
    count = max(4, int(_NODES_PER_DECADE * np.log10(ell[-1] / ell[0])) + 2)
    if len(ell) <= count:
        return Sampling(ell, windows)
    # The factor that turns convergence into shear is too steep to interpolate at the lowest multipoles.
    exact = ell[ell < 16] if np.count_nonzero(ell < 16) <= 16 and ell[-1] > 32 else ell[:0]
    rest = ell[len(exact) :]
    nodes = np.geomspace(rest[0], rest[-1], max(4, int(_NODES_PER_DECADE * np.log10(rest[-1] / rest[0])) + 2))
    if rest[0] == rest[-1]:
        return Sampling(ell, windows)
    spread = np.zeros((len(ell), len(exact) + len(nodes)))
    spread[: len(exact), : len(exact)] = np.eye(len(exact))
    # ell C_ell is flatter than C_ell.
    spread[len(exact) :, len(exact) :] = (
        interpolation_matrix(np.log(nodes), np.log(rest)) * nodes / rest[:, None]
    )
    return Sampling(np.concatenate([exact, nodes]), spread if windows is None else windows @ spread)


@dataclass(frozen=True, eq=False)
class Binning:
    """Point i is ``windows[band[i]] @ C(pairs[i], ell)``.

    Attributes
    ----------
    x
        (p,) the multipole that stands for each point.
    pairs
        (p, 2) redshift bins, counted from 0.
    ell, widths
        (L,) increasing multipoles, and how many whole multipoles each stands for.
    windows
        (bands, L), or None where each band is one entry of `ell`.
    """

    x: Array
    pairs: Array
    band: Array
    ell: Array
    widths: Array
    windows: Array | None

    def sampling(self) -> Sampling:
        return sample_smoothly(self.ell, self.windows)


def cell_widths(ell: Array) -> Array:
    """Return the Delta_ell that each of the increasing multipoles stands for."""
    if len(ell) == 1 or np.median(np.diff(ell)) == 1:
        return np.ones(len(ell))
    return np.gradient(ell)


def curve_multipoles(x: Array) -> Array:
    """Return a fine grid over the data's multipoles, on which to draw a spectrum."""
    return np.geomspace(
        max(LOWEST_ELL, 0.8 * x.min()), min(HIGHEST_ELL, 1.25 * max(x.max(), LOWEST_ELL)), 128
    )
