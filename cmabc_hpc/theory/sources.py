"""The redshift distributions of the source galaxies."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cmabc_hpc.core.arrays import Array


@dataclass(frozen=True, eq=False)
class Sources:
    """Each bin's galaxies, as a cumulative distribution, which stays smooth when a sharp edge is shifted.

    Attributes
    ----------
    below
        (bins, len(z)) fraction of each bin's galaxies below `z`.
    shares
        (bins,) fraction of the survey's galaxies in each bin.
    """

    z: Array
    below: Array
    shares: Array

    @property
    def bins(self) -> int:
        return len(self.below)

    @property
    def density(self) -> Array:
        return np.gradient(self.below, self.z, axis=1)

    def in_cells(self, edges: Array, shifts: Array) -> Array:
        """Return the (bins, cells) fractions of n(z - shift). Galaxies shifted below z = 0 are dropped."""
        cells = np.diff(
            [np.interp(edges - dz, self.z, row) for row, dz in zip(self.below, shifts, strict=True)]
        )
        return cells / cells.sum(axis=1, keepdims=True)
