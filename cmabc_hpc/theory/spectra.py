"""A data vector of shear spectra, by a direct call of pyccl."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.theory.binning import Binning, Sampling
from cmabc_hpc.theory.limber import pair_kernels, shell_edges, spin_factor
from cmabc_hpc.theory.matter import CosmologyError, LightCone, PowerTable, matter
from cmabc_hpc.theory.parameters import COSMOLOGICAL, shift_names, with_sigma_8
from cmabc_hpc.theory.sources import Sources

#: The peak bytes of a task that imports pyccl.
TASK_MEMORY = 250e6


@lru_cache(maxsize=8)
def _recent_matter(cosmology: tuple[float, ...], z_max: float) -> tuple[LightCone, PowerTable]:
    """Derivatives in A_IA and the shifts come back to the same cosmology."""
    return matter(dict(zip(COSMOLOGICAL, cosmology, strict=True)), shell_edges(z_max))


def galaxies_in_shells(sources: Sources, values: Mapping[str, float], edges: Array) -> Array:
    return sources.in_cells(edges, np.array([values.get(name, 0.0) for name in shift_names(sources.bins)]))


def shear_spectra(
    values: Mapping[str, float], sources: Sources, z_max: float, pairs: Array, ell: Array
) -> Array:
    """Return the (3, pairs, ell) GG, GI and II spectra at A_IA = 1, or raise CosmologyError.

    C_ab(ell) is the integral of q_a q_b P((ell + 1/2) / chi, z) / chi^2 over chi, up to `z_max`.
    """
    cone, power = _recent_matter(tuple(float(values[name]) for name in COSMOLOGICAL), z_max)
    kernels = pair_kernels(cone, galaxies_in_shells(sources, values, shell_edges(z_max)), pairs)
    return kernels @ power.on_light_cone(ell, cone.z, cone.distance) * spin_factor(ell)


@dataclass(frozen=True, eq=False)
class Theory:
    """All that a direct call needs but the free parameters.

    Attributes
    ----------
    held
        The parameters that are not free.
    z_max
        The redshift of the farthest source under the largest shift.
    pairs
        Every pair of redshift bins, in the order of `numpy.triu_indices`.
    pair, band
        (p,) each point's row in `pairs`, and its band in `sampling`.
    """

    held: dict[str, float]
    sources: Sources
    z_max: float
    sampling: Sampling
    pairs: Array
    pair: Array
    band: Array

    @classmethod
    def of(cls, held: dict[str, float], sources: Sources, z_max: float, binning: Binning) -> Theory:
        upper = np.triu_indices(sources.bins)
        row = np.zeros((sources.bins, sources.bins), int)
        row[upper] = np.arange(len(upper[0]))
        pair = row[binning.pairs[:, 0], binning.pairs[:, 1]]
        return cls(held, sources, z_max, binning.sampling(), np.column_stack(upper), pair, binning.band)

    def values(self, free: Mapping[str, float]) -> dict[str, float]:
        return with_sigma_8({**self.held, **free})

    def spectra(self, free: Mapping[str, float]) -> Array:
        """Return `shear_spectra` of every pair at the multipoles of `sampling`."""
        return shear_spectra(self.values(free), self.sources, self.z_max, self.pairs, self.sampling.ell)

    def binned(self, spectra: Array) -> Array:
        """Replace the last two axes, over pairs and multipoles, with one over the data points."""
        return self.sampling.in_bands(spectra)[..., self.pair, self.band]

    def parts(self, free: Mapping[str, float]) -> Array:
        """Return the (3, p) GG, GI and II parts of the data vector; NaN where pyccl fails."""
        try:
            return self.binned(self.spectra(free))
        except CosmologyError:
            return np.full((3, len(self.pair)), np.nan)
