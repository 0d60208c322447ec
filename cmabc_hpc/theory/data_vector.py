"""The whole chain of the lensing model: the spectra, and the windows that make a data vector of them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.theory.limber import MatterOnCone
from cmabc_hpc.theory.matter.tables import CosmologyError, Matter
from cmabc_hpc.theory.spectra import Probes
from cmabc_hpc.theory.systematics.alignments import AMPLITUDE
from cmabc_hpc.theory.systematics.shear_bias import OFFSET
from cmabc_hpc.theory.tracers import SOURCE

if TYPE_CHECKING:
    from cmabc_hpc.theory.binning import Binning


def _in_bands(spectra: Array, windows: Array | None) -> Array:
    if windows is None:
        return spectra
    return (spectra.reshape(-1, spectra.shape[-1]) @ windows.T).reshape(*spectra.shape[:-1], len(windows))


@dataclass(frozen=True, eq=False)
class Theory:
    """All that a direct call needs but the free parameters.

    Attributes
    ----------
    ell, windows
        Where the spectra are needed, and their (bands, ell) weights; None if the bands are those multipoles.
    b_windows
        The weights of the B modes, or None if no point sees them.
    pairs
        Every pair of the probes' redshift bins, in the order of `numpy.triu_indices`.
    pair, band, sees_offset
        (p,) each point's row in `pairs` and in `windows`, and whether a constant shear adds to it.
    """

    probes: Probes
    ell: Array
    windows: Array | None
    b_windows: Array | None
    pairs: Array
    pair: Array
    band: Array
    sees_offset: Array

    @classmethod
    def of(cls, probes: Probes, binning: Binning) -> Theory:
        """Join the physics to the points of a data vector."""
        bins, sampling = probes.bins(), binning.sampling()
        upper = np.triu_indices(bins)
        row = np.zeros((bins, bins), int)
        row[upper] = np.arange(len(upper[0]))
        points = np.column_stack(upper), row[*binning.fields.T], binning.band, binning.statistic == "xip"
        return cls(probes, sampling.ell, sampling.weights, binning.b_windows, *points)

    def in_bands(self, spectra: Array) -> Array:
        """Replace a last axis over `ell` with one over the bands."""
        return _in_bands(spectra, self.windows)

    def binned(self, spectra: Array) -> Array:
        """Replace the last two axes, over all pairs and the multipoles, with one over the data points."""
        return self.in_bands(spectra)[..., self.pair, self.band]

    @cached_property
    def measured(self) -> tuple[Array, Array]:
        """The pairs that the data have, and which of those each point is of."""
        rows, place = np.unique(self.pair, return_inverse=True)
        return self.pairs[rows], place

    def vectors(self, matter: MatterOnCone, values: Mapping[str, Any], count: int = 1) -> Array:
        """Return the (count, p) data vectors. Each of `values` is a number or a (count,) array."""
        probes, (pairs, place) = self.probes, self.measured
        spectra = probes.spectra_in(matter, values, pairs, self.ell, count)
        bands = self.in_bands(spectra.e_modes)
        if spectra.b_modes is not None and self.b_windows is not None:
            bands += _in_bands(spectra.b_modes, self.b_windows)
        vectors = bands[:, place, self.band]
        if OFFSET.name in probes.nuisances.names:
            offset = probes.tracers(SOURCE, values, np.array([0, probes.z_max]), count).offset
            offsets = np.broadcast_to(offset[..., 0], (count, probes.bins(SOURCE)))
            vectors[:, self.sees_offset] += offsets[:, pairs[place[self.sees_offset]]].prod(axis=2)
        return vectors

    def vector(self, free: Mapping[str, float], matter: Matter | None = None) -> Array:
        """Return the data vector in `matter`, or else by a direct call, which gives NaN if it fails."""
        values = self.probes.values(free)
        try:
            return self.vectors(self.probes.on_cone(values, self.ell, matter), values)[0]
        except CosmologyError:
            return np.full(len(self.pair), np.nan)

    def parts(self, free: Mapping[str, float]) -> Array:
        """Return the (3, p) vectors GG, GI and II that `at_amplitude` joins, or NaN if the call fails."""
        values = self.probes.values(free) | {AMPLITUDE.name: np.array([0.0, 1.0, -1.0])}
        try:
            plain, plus, minus = self.vectors(self.probes.on_cone(values, self.ell), values, 3)
        except CosmologyError:
            return np.full((3, len(self.pair)), np.nan)
        return np.array([plain, (plus - minus) / 2, (plus + minus) / 2 - plain])
