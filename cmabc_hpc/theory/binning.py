"""Which pair of redshift bins, and which multipoles, each point of a data vector holds."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.theory import HIGHEST_ELL, LOWEST_ELL
from cmabc_hpc.theory.interpolation import interpolation_matrix
from cmabc_hpc.theory.layout import Layout, UnknownWindow
from cmabc_hpc.theory.statistics import STATISTICS, lens_sides
from cmabc_hpc.theory.statistics.base import AngularWindow, SpectralWindow, Window
from cmabc_hpc.theory.statistics.response import COMMON_ELL, response

#: Cubic interpolation between so many multipoles a decade gives a lensing spectrum to about 1e-5.
_NODES_PER_DECADE = 32

#: The Gaussian covariance keeps 76 numbers for each two windows, which at this count are 100 MB.
MOST_WINDOWS = 400

#: Points that are taken at angles of their own cost a Hankel transform each, and 300 MB at this count.
_MOST_ANGLES = 1200

#: Bands times multipoles. So many weights are 400 MB.
MOST_WEIGHTS = 5e7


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
        (p,) the multipole, angle or mode that stands for each point.
    pairs
        (p, 2) redshift bins, as `Layout.ordered_pairs` has them.
    ell, widths
        (L,) increasing multipoles, and how many whole multipoles each stands for.
    windows
        (bands, L), or None where each band is one entry of `ell`.
    names
        (p,) keys of `STATISTICS`, or None where all are "cl".
    sources
        The number of source bins, where there are lenses too.
    b_windows, distinct, noise_band
        For any statistics but spectra alone: the weights of B modes, the windows that set the noise, and which of
        those each point has. `ell` is then `COMMON_ELL`.
    """

    x: Array
    pairs: Array
    band: Array
    ell: Array
    widths: Array
    windows: Array | None
    names: Array | None = None
    sources: int = 0
    b_windows: Array | None = None
    distinct: tuple[Window, ...] = ()
    noise_band: Array | None = None

    @classmethod
    def of(cls, layout: Layout, sources: int = 0) -> Binning:
        """Gather the distinct windows of a layout, or raise InputError if any is unknown."""
        distinct, band = _distinct_windows(layout.windows)
        points = layout.x, layout.ordered_pairs, band
        if layout.is_spectral:
            spectral = [window for window in distinct if isinstance(window, SpectralWindow)]
            return cls(*points, *_on_own_multipoles(spectral), layout.statistic, sources)
        whole, place = _distinct_windows(
            [w.for_noise() if isinstance(w, AngularWindow) else w for w in distinct]
        )
        for count, most, noun in (
            (len(whole), MOST_WINDOWS, "bins, bands and modes"),
            (len(distinct), _MOST_ANGLES, "angles"),
        ):
            if count > most:
                raise InputError(
                    f"the data have {count:,} different {noun}; the most is {most:,}. "
                    "Use wider bins, or keep fewer with data.cuts."
                )
        means = response(tuple(w.for_mean() if isinstance(w, AngularWindow) else w for w in distinct))
        multipoles = COMMON_ELL, np.gradient(COMMON_ELL)
        return cls(
            *points, *multipoles, means.mean, layout.statistic, sources, means.b_modes, whole, place[band]
        )

    @property
    def is_spectral(self) -> bool:
        """Whether the points are spectra alone, and `ell` their own multipoles."""
        return not self.distinct

    @property
    def statistic(self) -> Array:
        """(p,) keys of `STATISTICS`."""
        return np.full(len(self.x), "cl") if self.names is None else self.names

    @property
    def fields(self) -> Array:
        """(p, 2) `pairs` with the lenses counted on after the sources, and the lower first."""
        return np.sort(self.pairs + self.sources * lens_sides(self.statistic), axis=1)

    @property
    def has_separate_bands(self) -> bool:
        """Whether no two bands share a multipole, so that Gaussian fields leave them uncorrelated."""
        return self.is_spectral and (
            self.windows is None or np.count_nonzero(self.windows, axis=0).max() == 1
        )

    @property
    def x_label(self) -> str:
        """What figures call x."""
        axes = {STATISTICS[name].axis for name in set(self.statistic)}
        return {"theta": "theta [arcmin]", "ell": "ell", "mode": "n"}[axes.pop()] if len(axes) == 1 else "x"

    @property
    def y_label(self) -> str:
        """What figures call the values."""
        if self.is_spectral:
            return "C_ell" if self.windows is None else "band power"
        return ", ".join(STATISTICS[name].label for name in dict.fromkeys(self.statistic))

    def sampling(self) -> Sampling:
        """Return the fewest multipoles at which a model must give its spectra, with their weights."""
        return sample_smoothly(self.ell, self.windows)


def _distinct_windows(windows: Sequence[Window | UnknownWindow]) -> tuple[tuple[Window, ...], Array]:
    """Return the different windows, and which of them each point has."""
    by_content: dict[object, tuple[int, Window]] = {}
    rows: dict[Window | UnknownWindow, int] = {}
    for window in dict.fromkeys(windows):
        if isinstance(window, UnknownWindow):
            raise InputError(window.question)
        content = (
            window.ell.tobytes() + window.weights.tobytes() if isinstance(window, SpectralWindow) else window
        )
        rows[window] = by_content.setdefault(content, (len(by_content), window))[0]
    distinct = tuple(window for _, window in by_content.values())
    return distinct, np.array([rows[window] for window in windows])


def _on_own_multipoles(windows: list[SpectralWindow]) -> tuple[Array, Array, Array]:
    """Return the `ell`, `widths` and `windows` of a `Binning` on the multipoles that these windows use."""
    ell = np.unique(np.concatenate([window.ell for window in windows]))
    if len(ell) * len(windows) > MOST_WEIGHTS:
        raise InputError(f"{len(windows):,} bands up to ell = {ell[-1]:g} are too many. Use fewer.")
    widths, weights = cell_widths(ell), np.zeros((len(windows), len(ell)))
    for row, window in zip(weights, windows, strict=True):
        nodes, columns = window.ell, np.searchsorted(ell, window.ell)
        row[columns] = window.weights
        # A window at one multipole, or at the nodes of a quadrature rule, stands for all of its band.
        sparse = len(nodes) == 1 or np.any(np.diff(nodes) != 1)
        if sparse and window.lower <= nodes[0] and nodes[-1] < window.upper:
            widths[columns] = np.diff([window.lower, *(nodes[1:] + nodes[:-1]) / 2, window.upper])
    return ell, widths, weights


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
