"""Band powers of masked maps, and the windows that relate them to the spectra of the sky."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.sky.mixing import Mixing


def top_hats(lower: Array, upper: Array, size: int) -> Array:
    """Return the (bands, size) weights that average a spectrum over the modes with lower <= ell < upper."""
    ell = np.arange(size)
    modes = (2 * ell + 1) * ((lower[:, None] <= ell) & (ell < upper[:, None]))
    return modes / modes.sum(axis=1, keepdims=True)


@dataclass(frozen=True, eq=False)
class MapBands:
    """The data vector that maps measure: point i weighs the spectrum of `pairs[i]` by `shapes[band[i]]`.

    Attributes
    ----------
    x, lower, upper
        (p,) the multipole that stands for each point, and the edges of its band.
    pairs
        (p, 2) redshift bins, counted from 0, the lower one first.
    shapes
        (bands, highest ell + 1) weights of whole multipoles, in any normalisation.
    """

    x: Array
    lower: Array
    upper: Array
    pairs: Array
    band: Array
    shapes: Array

    @classmethod
    def of_all_pairs(cls, edges: Array, centres: Array, bins: int) -> MapBands:
        """The same top hats for each pair, in the order 1-1, 1-2, ..., 2-2, ..."""
        pairs = np.column_stack(np.triu_indices(bins))
        band = np.tile(np.arange(len(centres)), len(pairs))
        shapes = top_hats(edges[:-1], edges[1:], edges[-1])
        return cls(centres[band], edges[band], edges[band + 1], pairs.repeat(len(centres), 0), band, shapes)

    @property
    def highest_ell(self) -> int:
        """The last multipole that any band weighs."""
        return self.shapes.shape[1] - 1

    def applied(self, weights: Array, spectra: Array) -> Array:
        """Return each point's band of the (bands, ell) `weights` times its pair of the (bins, bins, ell)."""
        values = np.empty(len(self.x))
        for a, b in np.unique(self.pairs, axis=0):
            of_pair = (self.pairs == (a, b)).all(axis=1)
            values[of_pair] = weights[self.band[of_pair]] @ spectra[a, b, : weights.shape[1]]
        return values


def coupled_windows(weights: Array, mask_spectrum: Array, size: int, is_shear: bool) -> list[Array]:
    """Return `weights` times the mixing matrix M: for shear, one for the masked EE and one for the BB.

    It uses the symmetry of M[l, l'] / (2 l' + 1).
    """
    per_mode, modes = weights / (2 * np.arange(weights.shape[1]) + 1), 2 * np.arange(size) + 1
    mixing = Mixing(mask_spectrum, size)
    parts = mixing.shear(per_mode, size) if is_shear else (mixing.scalar(per_mode, size),)
    return [part * modes for part in parts]


@dataclass(frozen=True, eq=False)
class BandEstimator:
    """Turns the spectra of masked, noisy maps into band powers.

    Each point is scaled so that, through the mask, the input spectra give it the mean that they would without
    one. For any other spectra the mean is ``windows @ C``. Bands are not decoupled, which would need a matrix
    that is singular for narrow bands on a small mask.

    Attributes
    ----------
    weights
        (p, highest ell + 1), applied to the masked spectrum of each point's pair, which is in `pair_row`.
    noise_bias
        (p,) what the shape noise adds to that spectrum, in E and B modes alike.
    windows, b_windows
        (p, band limit + 1). The second gives the B modes that the mask makes of E modes; None for a scalar.
    """

    weights: Array
    pair_row: Array
    noise_bias: Array
    windows: Array
    b_windows: Array | None

    @classmethod
    def for_mask(
        cls,
        points: MapBands,
        spectra: Array,
        wanted: Array,
        mask_spectrum: Array,
        noise_bias: Array,
        *,
        is_shear: bool,
    ) -> BandEstimator:
        """`wanted` is the mean that the (bins, bins, ell) `spectra` must give; `noise_bias` is each bin's."""
        windows = coupled_windows(points.shapes, mask_spectrum, spectra.shape[2], is_shear)
        kept = (points.applied(windows[0], spectra) / wanted)[:, None]
        a, b = points.pairs.T
        return cls(
            weights=points.shapes[points.band] / kept,
            pair_row=a * len(spectra) - a * (a + 1) // 2 + b,
            noise_bias=noise_bias[a] * (a == b),
            windows=windows[0][points.band] / kept,
            b_windows=windows[1][points.band] / kept if is_shear else None,
        )

    def measure(self, masked_spectra: Array) -> Array:
        """Turn one map's (pairs, highest ell + 1) masked spectra into (p,) band powers, less the noise."""
        signal = np.atleast_2d(masked_spectra)[self.pair_row] - self.noise_bias[:, None]
        # Not a matrix product, whose rounding can depend on the number of BLAS threads.
        return (self.weights * signal).sum(axis=1)
