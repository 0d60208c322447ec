"""The whole chain of the lensing model: shear spectra, and the windows that make a data vector of them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.theory.matter.tables import CosmologyError, Matter
from cmabc_hpc.theory.spectra import Probes
from cmabc_hpc.theory.tracers import Tracers

if TYPE_CHECKING:
    from cmabc_hpc.theory.binning import Binning


@dataclass(frozen=True, eq=False)
class Theory:
    """All that a direct call needs but the free parameters.

    Attributes
    ----------
    ell, windows
        Where the spectra are needed, and their (bands, ell) weights; None if the bands are those multipoles.
    pairs
        Every pair of redshift bins, in the order of `numpy.triu_indices`.
    pair, band, sees_offset
        (p,) each point's row in `pairs` and in `windows`, and whether a constant shear adds to it.
    """

    probes: Probes
    ell: Array
    windows: Array | None
    pairs: Array
    pair: Array
    band: Array
    sees_offset: Array

    @classmethod
    def of(cls, probes: Probes, binning: Binning) -> Theory:
        """Join the physics to the points of a data vector."""
        bins, sampling = probes.sources.bins, binning.sampling()
        upper = np.triu_indices(bins)
        row = np.zeros((bins, bins), int)
        row[upper] = np.arange(len(upper[0]))
        pair, pairs = row[*binning.pairs.T], np.column_stack(upper)
        return cls(
            probes, sampling.ell, sampling.weights, pairs, pair, binning.band, binning.statistic == "xip"
        )

    def in_bands(self, spectra: Array) -> Array:
        """Replace a last axis over `ell` with one over the bands."""
        return spectra if self.windows is None else spectra @ self.windows.T

    def binned(self, spectra: Array) -> Array:
        """Replace the last two axes, over pairs and multipoles, with one over the data points."""
        return self.in_bands(spectra)[..., self.pair, self.band]

    def add_offsets(self, vectors: Array, tracers: Tracers) -> None:
        """Add c_a c_b to the points of the (n, p) `vectors` that see it."""
        if np.any(tracers.offset):
            offsets = np.broadcast_to(tracers.offset[..., 0], (len(vectors), self.probes.sources.bins))
            a, b = self.pairs[self.pair].T
            vectors += offsets[:, a] * offsets[:, b] * self.sees_offset

    def vector(self, free: Mapping[str, float], matter: Matter | None = None) -> Array:
        """Return the data vector in `matter`, or else by a direct call, which gives NaN if it fails."""
        probes, values = self.probes, self.probes.values(free)
        try:
            if matter is None:
                spectra = probes.spectra(free, self.pairs, self.ell)
            else:
                spectra = probes.spectra_in(matter, values, self.pairs, self.ell)
        except CosmologyError:
            return np.full(len(self.pair), np.nan)
        vectors = self.binned(spectra[None])
        self.add_offsets(vectors, probes.nuisances.tracers(values, np.array([0, probes.z_max])))
        return vectors[0]

    def parts(self, free: Mapping[str, float]) -> Array:
        """Return the (3, p) data vectors of `Probes.parts`; NaN if the call fails."""
        try:
            return self.binned(self.probes.parts(free, self.pairs, self.ell))
        except CosmologyError:
            return np.full((3, len(self.pair)), np.nan)
