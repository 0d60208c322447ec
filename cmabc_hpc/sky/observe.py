"""Makes one map and measures it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cmabc_hpc.core.arrays import Array, Record
from cmabc_hpc.core.streams import stream
from cmabc_hpc.sky.fields import Field
from cmabc_hpc.sky.mask import Mask
from cmabc_hpc.sky.pixels import chunks


@dataclass(frozen=True, eq=False)
class Sky:
    """All that a rank needs to make any map of a study.

    `spectrum` is the field's, from ell = 0 to its band limit, and `noise` the shape noise's flat one. Maps
    are measured up to `highest_ell`.
    """

    seed: int
    spectrum: Array
    field: Field
    mask: Mask
    noise: float
    highest_ell: int

    def gaussian_map(self, index: int) -> Array:
        return self.field.draw_gaussian(self.mask.nside, rng=stream(self.seed, "map", index))


def observe(values: Array, field: Field, mask: Mask, noise: float, *, rng: np.random.Generator) -> Array:
    """Turn a map of the Gaussian field into the weighted, noisy convergence, in place.

    Returns the means of kappa, kappa^2 and kappa^3 over the observed pixels, before the noise is added.
    """
    all_weights = mask.weights()
    noise_sd = np.sqrt(noise * len(values) / (4 * np.pi))
    sums = np.zeros(4)
    for part in chunks(len(values)):
        pixels, weights = values[part], all_weights[part]
        seen = slice(None) if weights.all() else weights > 0
        kappa = field.convergence(pixels[seen])
        square = kappa * kappa
        sums += len(kappa), kappa.sum(), square.sum(), np.einsum("i,i", square, kappa)
        if noise:
            kappa += noise_sd * rng.standard_normal(len(kappa))
        pixels[seen] = kappa
        pixels *= weights
    return sums[1:] / sums[0]


def measure_map(sky: Sky, index: int) -> Record:
    """Return one map's row of the "maps" table, all but the band powers."""
    import healpy

    values = sky.gaussian_map(index)
    moments = observe(values, sky.field, sky.mask, sky.noise, rng=stream(sky.seed, "shape noise", index))
    # A plain sum over the pixels, which is what the windows describe; iterating would change it.
    alm = healpy.map2alm(values, lmax=sky.highest_ell, iter=0)
    return {"index": index, "masked_spectrum": healpy.alm2cl(alm), "moments": moments}
