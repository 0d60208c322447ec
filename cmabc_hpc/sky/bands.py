"""Band powers of a masked map, and the windows that relate them to the spectrum of the sky."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cmabc_hpc.core.arrays import Array


def top_hats(edges: Array, size: int) -> Array:
    """Return the (bands, size) weights that average a spectrum over the modes of each band."""
    ell = np.arange(size)
    modes = (2 * ell + 1) * ((edges[:-1, None] <= ell) & (ell < edges[1:, None]))
    return modes / modes.sum(axis=1, keepdims=True)


def couple(spectra: Array, mask_spectrum: Array, size: int) -> Array:
    """Return the mean spectra, for ell < `size`, that fields with the rows of `spectra` show through a mask.

    This is the mixing matrix of Hivon et al. (2002), applied without forming it: a mask multiplies the
    correlation function by its own. The nodes are enough to hold that product exactly.
    """
    import transformcl

    nodes = max(size, spectra.shape[1] + len(mask_spectrum))

    def correlation(spectrum: Array) -> Array:
        return transformcl.corr(np.pad(spectrum, (0, nodes - len(spectrum))))

    overlap = correlation(mask_spectrum)
    return np.array([transformcl.cl(correlation(row) * overlap)[:size] for row in spectra])


def coupled_windows(weights: Array, mask_spectrum: Array, size: int) -> Array:
    """Return `weights` times the mixing matrix M, using the symmetry of M[l, l'] / (2 l' + 1)."""
    per_mode = weights / (2 * np.arange(weights.shape[1]) + 1)
    return couple(per_mode, mask_spectrum, size) * (2 * np.arange(size) + 1)


@dataclass(frozen=True, eq=False)
class BandEstimator:
    """Turns the spectrum of a masked, noisy map into band powers.

    Each band is divided by the share of the input spectrum that it keeps through the mask. For that spectrum
    the mean band power is then its plain mean over the band; for any other it is ``windows @ C``. Bands are
    not decoupled, which would need a matrix that is singular for narrow bands on a small mask.

    Attributes
    ----------
    weights
        (bands, highest ell + 1), applied to the masked map's spectrum.
    windows
        (bands, band limit + 1).
    noise_bias
        What the shape noise adds to the masked map's spectrum.
    """

    weights: Array
    windows: Array
    noise_bias: float

    @classmethod
    def for_mask(
        cls, edges: Array, spectrum: Array, mask_spectrum: Array, noise_bias: float
    ) -> BandEstimator:
        hats = top_hats(edges, edges[-1])
        windows = coupled_windows(hats, mask_spectrum, len(spectrum))
        kept = (windows @ spectrum / (hats @ spectrum[: edges[-1]]))[:, None]
        return cls(hats / kept, windows / kept, noise_bias)

    def measure(self, masked_spectrum: Array) -> Array:
        # Not a matrix product, whose rounding can depend on the number of BLAS threads.
        return (self.weights * (masked_spectrum - self.noise_bias)).sum(axis=1)

    def gaussian_variance(self, masked_total: Array, squared_mask_spectrum: Array) -> Array:
        """Return the variance of the band powers of a Gaussian field, with the coupling by the mask.

        It is Cov[l, l'] = 2 T_l T_l' M(w^2)[l, l'] / (2 l' + 1), the narrow-kernel approximation
        (Efstathiou 2004). `masked_total` is T: the masked map's mean spectrum, with noise, over <w^2>.
        """
        weighted = self.weights * masked_total
        size = weighted.shape[1]
        coupled = couple(weighted / (2 * np.arange(size) + 1), squared_mask_spectrum, size)
        return 2 * (weighted * coupled).sum(axis=1)
