"""The redshift distributions of sources or of lenses."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cmabc_hpc.core.arrays import Array


@dataclass(frozen=True, eq=False)
class Galaxies:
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
        """The number of redshift bins."""
        return len(self.below)

    @property
    def density(self) -> Array:
        """The (bins, len(z)) normalised n(z)."""
        return np.gradient(self.below, self.z, axis=1)

    @cached_property
    def mean_z(self) -> Array:
        """The (bins,) mean redshifts."""
        return self.z[-1] - np.trapezoid(self.below, self.z)

    def in_cells(self, edges: Array) -> Array:
        """Return the fractions between each bin's own `edges`, (..., bins, cells + 1), of all that lie there."""
        below = np.empty(edges.shape)
        for index, row in enumerate(self.below):
            below[..., index, :] = np.interp(edges[..., index, :], self.z, row)
        cells = np.diff(below)
        return cells / cells.sum(axis=-1, keepdims=True)
