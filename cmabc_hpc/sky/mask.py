"""The weights that multiply a map."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cmabc_hpc.core.arrays import Array


@dataclass(frozen=True, eq=False)
class Mask:
    """Weights from 0 to 1 in RING order, held as runs of equal values.

    Every rank gets a copy, and the runs of a binary mask take under a thousandth of the map's memory at
    nside 2048. A mask keeps its own `frame`: the fields are isotropic, so only the pictures are rotated.
    """

    values: Array
    lengths: Array
    frame: str

    @classmethod
    def from_weights(cls, weights: Array, frame: str = "galactic") -> Mask:
        """Compress a HEALPix map in RING order into runs of equal weights, scaled to a maximum of 1."""
        starts = np.flatnonzero(np.concatenate([[True], weights[1:] != weights[:-1]]))
        values = weights[starts].astype(np.float32)
        return cls(values / values.max(), np.diff(starts, append=len(weights)).astype(np.int32), frame)

    @property
    def nside(self) -> int:
        """The HEALPix resolution."""
        return round(np.sqrt(self.lengths.sum() / 12))

    @property
    def is_binary(self) -> bool:
        """Whether every weight is 0 or 1."""
        return bool(np.isin(self.values, (0, 1)).all())

    def weights(self) -> Array:
        """Return the whole map, with one weight a pixel."""
        return np.repeat(self.values, self.lengths)

    def moment(self, power: int) -> float:
        """Return the mean over the sky of the weight to this power."""
        return float(np.average(self.values.astype(float) ** power, weights=self.lengths))

    @property
    def f_sky(self) -> float:
        """The sky fraction that counts the modes: <w^2>^2 / <w^4> (Hivon et al. 2002)."""
        return self.moment(2) ** 2 / self.moment(4)

    def spectrum(self, highest_ell: int, *, power: int = 1) -> Array:
        """Return the spectrum of the weights to this power, summed over pixels as a map's is."""
        import healpy

        weights = np.repeat(self.values.astype(float) ** power, self.lengths)
        return healpy.alm2cl(healpy.map2alm(weights, lmax=highest_ell, iter=0))
