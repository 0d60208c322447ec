"""Makes one realisation of all redshift bins and measures it."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from cmabc_hpc.core.arrays import Array, Record
from cmabc_hpc.core.streams import stream
from cmabc_hpc.sky.correlated import CorrelatedFields
from cmabc_hpc.sky.fields import Field
from cmabc_hpc.sky.mask import Mask
from cmabc_hpc.sky.pixels import chunks
from cmabc_hpc.sky.transforms import Transforms, highest_multipole, make_transforms


@dataclass(frozen=True, eq=False)
class Sky:
    """All that a rank needs to make any map of a study.

    `noise` is each bin's flat spectrum of shape noise. Maps are measured up to `highest_ell`, and `library`
    does their transforms.
    """

    seed: int
    fields: CorrelatedFields
    mask: Mask
    noise: Array
    highest_ell: int
    is_shear: bool = False
    library: str = "healpy"

    def gaussian_alms(self, index: int) -> list[Array]:
        """Draw the Gaussian fields of map number `index`: one array of coefficients a redshift bin."""
        return self.fields.draw(rng=stream(self.seed, "map", index))

    def transforms(self) -> Transforms:
        """The spherical-harmonic transforms for this mask, by the study's library."""
        return make_transforms(self.library, self.mask)


def shear_over_convergence(size: int) -> Array:
    """Return the ratio of the two spectra, (ell + 2) (ell - 1) / (ell (ell + 1)), for ell < `size`."""
    ell = np.arange(2.0, size)
    return np.r_[0, 0, (ell + 2) * (ell - 1) / (ell * (ell + 1))]


def shear_map(kappa_alm: Array, transforms: Transforms) -> Array:
    """Return the shear's two components in HEALPix's basis. The coefficients are overwritten."""
    import healpy

    factor = np.sqrt(shear_over_convergence(highest_multipole(kappa_alm) + 1))
    return transforms.shear_synthesis(healpy.almxfl(kappa_alm, factor, inplace=True))


def _seen(weights: Array) -> Array | slice:
    return slice(None) if weights.all() else weights > 0


def make_convergence(values: Array, field: Field, weights: Array, *, everywhere: bool) -> Array:
    """Turn a map of the Gaussian field into the convergence, in place: `everywhere`, or where it is observed.

    Returns the means of kappa, kappa^2 and kappa^3 over the observed pixels.
    """
    sums = np.zeros(4)
    for part in chunks(len(values)):
        pixels, seen = values[part], _seen(weights[part])
        if everywhere:
            kappa = field.convergence(pixels)[seen]
        else:
            pixels[seen] = kappa = field.convergence(pixels[seen])
        square = kappa * kappa
        sums += len(kappa), kappa.sum(), square.sum(), np.einsum("i,i", square, kappa)
    return sums[1:] / sums[0]


def observe(values: Array, weights: Array, noise: float, *, rng: np.random.Generator) -> None:
    """Add white noise with the spectrum `noise` to one component of a map, and weigh it, in place."""
    noise_sd = np.sqrt(noise * len(values) / (4 * np.pi))
    for part in chunks(len(values)):
        pixels, seen = values[part], _seen(weights[part])
        if noise:
            pixels[seen] += noise_sd * rng.standard_normal(np.count_nonzero(weights[part]))
        pixels *= weights[part]


def observed_maps(sky: Sky, index: int, transforms: Transforms) -> Iterator[tuple[Array, Array | None]]:
    """Yield each bin's weighted, noisy map, one row a component, and the moments of its convergence.

    Gaussian shear has no moments, since it needs no map of the convergence.
    """
    alms, rng = sky.gaussian_alms(index), stream(sky.seed, "shape noise", index)
    for field, noise in zip(sky.fields.fields, sky.noise, strict=True):
        weights, moments = sky.mask.weights(), None
        if sky.is_shear and field.shift is None:
            components = shear_map(alms.pop(0), transforms)
        else:
            components = transforms.synthesis(alms.pop(0))[None]
            moments = make_convergence(components[0], field, weights, everywhere=sky.is_shear)
            if sky.is_shear:
                components = transforms.analysis(components[0], len(field.gaussian_spectrum) - 1)
                components = shear_map(components, transforms)
        for axis in range(len(components)):
            observe(components[axis], weights, noise, rng=rng)
        yield components, moments
        del components


def _pair_spectra(alms: Sequence[Array]) -> Array:
    """Return (pairs, ell) in the order 1-1, 1-2, ..., 2-2, ..., and (ell,) for one bin."""
    import healpy

    if len(alms) == 1:
        return healpy.alm2cl(alms[0])
    return np.array([healpy.alm2cl(*pair) for pair in itertools.combinations_with_replacement(alms, 2)])


def measure_map(sky: Sky, index: int) -> Record:
    """Return one realisation's row of the "maps" table, all but the band powers."""
    transforms = sky.transforms()
    alms, moments = [], []
    for components, of_bin in observed_maps(sky, index, transforms):
        if sky.is_shear:
            alms.append(transforms.shear_analysis(components, sky.highest_ell))
        else:
            alms.append(transforms.analysis(components[0], sky.highest_ell)[None])
        moments.append(of_bin)
        del components  # or it would outlive the making of the next bin's
    row = {"index": index, "masked_spectrum": _pair_spectra([alm[0] for alm in alms])}
    if sky.is_shear:
        row["masked_b_spectrum"] = _pair_spectra([alm[1] for alm in alms])
    if moments[0] is not None:
        row["moments"] = moments[0] if len(moments) == 1 else np.array(moments)
    return row
