"""The convergence fields of all redshift bins, correlated as their cross-spectra say.

GLASS (Tessore et al. 2023) finds the spectra of the underlying Gaussian fields, makes them a valid covariance
and factorises it. Spectra of all pairs are (bins, bins, ell) arrays from ell = 0.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.sky.fields import Field, point_variance, unit_alm

#: The least eigenvalue of the bins' correlation matrix, over the largest: rounding must not make it negative.
_LEAST_EIGENVALUE = 1e-9


def _no_such_field(pair: tuple[int, int], spectrum: Array, shifts: Array) -> InputError:
    a, b = pair
    if a == b:
        return InputError(
            f"no log-normal field with a shift of {shifts[a]:.3g} has the spectrum of redshift bin {a + 1}, "
            f"whose convergence has a standard deviation of {np.sqrt(point_variance(spectrum)):.3g}. "
            'Give a larger maps.shift, as one number a bin, or set maps.field = "gaussian".'
        )
    return InputError(
        f"no log-normal fields with shifts of {shifts[a]:.3g} and {shifts[b]:.3g} have the cross-spectrum of "
        f'redshift bins {a + 1} and {b + 1}. Give a larger maps.shift, or set maps.field = "gaussian".'
    )


@np.errstate(all="ignore")  # an overflow ends in a refusal
def solve_pair(spectra: Array, shifts: Array, pair: tuple[int, int]) -> Array:
    """Return the band-limited spectrum of two Gaussian fields whose log-normal transforms have the pair's."""
    from glass import grf

    # The solver holds only the monopole at zero. Its dipole is dropped, which moves the rest by about 1e-4.
    target = np.r_[0, spectra[pair][2], spectra[pair][2:]]
    first, second = (grf.Lognormal(shifts[index]) for index in pair)
    start = grf.compute(target, first, second)
    # The solver would never return from a start that is not finite.
    if np.isfinite(start).all():
        gaussian, _, converged = grf.solve(
            target, first, second, pad=2 * len(target), initial=start, monopole=0.0
        )
        gaussian[1] = 0
        if converged and (pair[0] != pair[1] or gaussian[2:].min() > 0):
            return gaussian
    raise _no_such_field(pair, spectra[pair], shifts)


@dataclass(frozen=True, eq=False)
class CorrelatedFields:
    """One `Field` a bin. The coefficients of Gaussian field i are the sum of factors[i, j] `unit_alm`_j."""

    fields: tuple[Field, ...]
    factors: Array

    @classmethod
    def of(cls, gaussian: Array, shifts: Sequence[float] | Array | None) -> CorrelatedFields:
        """Take the spectra of the Gaussian fields, or the nearest that are a covariance at every multipole."""
        bins, _, size = gaussian.shape
        if bins == 1:
            return cls((Field(gaussian[0, 0], None if shifts is None else shifts[0]),), np.sqrt(gaussian / 2))
        import glass

        order = glass.spectra_indices(bins)
        # As correlations, so that a faint bin changes no more than a bright one.
        scale = np.sqrt(np.einsum("iil->il", gaussian))
        scale = scale[:, None] * scale
        correlation = gaussian / np.where(scale > 0, scale, 1)
        valid = glass.regularized_spectra(
            [correlation[i, j] for i, j in order], method="clip", rtol=_LEAST_EIGENVALUE
        )
        valid = [row * scale[i, j] for row, (i, j) in zip(valid, order, strict=True)]
        factors = np.zeros_like(gaussian)
        for index, row in enumerate(glass.iternorm(glass.cls2cov(valid, size, bins, bins - 1))):
            factors[index, : index + 1] = row.T[-index - 1 :]
        autos = 2 * (factors**2).sum(axis=1)
        return cls(tuple(map(Field, autos, [None] * bins if shifts is None else shifts)), factors)

    def spectrum(self, a: int, b: int) -> Array:
        """Return the spectrum that the convergence of two bins really has."""
        import transformcl

        gaussian = 2 * (self.factors[a] * self.factors[b]).sum(axis=0)
        first, second = self.fields[a].shift, self.fields[b].shift
        if first is None or second is None:
            return gaussian
        correlation = transformcl.corr(np.pad(gaussian, (0, 2 * len(gaussian))))
        return first * second * transformcl.cl(np.expm1(correlation))[: len(gaussian)]

    def draw(self, *, rng: np.random.Generator) -> list[Array]:
        """Return the harmonic coefficients of each bin's Gaussian field, in HEALPix order."""
        import healpy

        alms = [unit_alm(self.factors.shape[2], rng=rng) for _ in self.fields]
        # In place from the last bin, which alone needs all the others.
        for i in reversed(range(len(alms))):
            alms[i] = healpy.almxfl(alms[i], self.factors[i, i], inplace=True)
            for j in range(i):
                alms[i] += healpy.almxfl(alms[j], self.factors[i, j])
        return alms
