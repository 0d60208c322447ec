"""The analytic covariances of a lensing survey, from the spectra of all its pairs of bins."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.inputs.study.schema import CovarianceSettings
from cmabc_hpc.models.ssc import MOST_POINTS, check_matrix_size
from cmabc_hpc.stats.covariances import Covariance
from cmabc_hpc.theory.binning import Binning, Sampling, sample_smoothly
from cmabc_hpc.theory.covariance.gaussian import gaussian_blocks, gaussian_covariance


@dataclass(frozen=True, eq=False)
class Survey:
    """What a covariance needs beside the signal.

    Attributes
    ----------
    noise, f_sky
        As `gaussian_covariance` takes them.
    relative_ssc
        Cov_SSC / (C_i C_j), if a table gives it.
    in_blocks
        Whether the covariances are a `BlockCovariance`.
    """

    binning: Binning
    noise: Array
    f_sky: float | Array
    settings: CovarianceSettings
    relative_ssc: Array | None
    in_blocks: bool

    @cached_property
    def _every_multipole(self) -> Sampling:
        return sample_smoothly(self.binning.ell)

    def _matrices(self, spectra: Array) -> Array:
        bins = len(self.noise)
        first, second = np.triu_indices(bins)
        matrices = np.empty((bins, bins, len(self.binning.ell)))
        matrices[first, second] = matrices[second, first] = self._every_multipole.in_bands(spectra)
        return matrices

    def is_valid(self, spectra: Array) -> bool:
        """Whether fields can have these (pairs, ell) spectra and the noise."""
        return bool(np.linalg.eigvalsh(self._matrices(spectra).T + np.diag(self.noise)).min() >= 0)

    def entries(self, *, has_ssc: bool) -> int:
        """Count the numbers that a covariance holds."""
        binning, size = self.binning, len(self.binning.x)
        if self.in_blocks:
            return size * int(np.bincount(binning.band).max())
        is_diagonal = binning.has_separate_bands and not np.ptp(binning.pairs, axis=0).any()
        return size if is_diagonal and not has_ssc else size**2

    def gaussian(self, spectra: Array) -> Covariance:
        """Return the data vector's Gaussian covariance, given the (pairs, ell) spectra of all pairs."""
        make: Callable[..., Covariance] = gaussian_blocks if self.in_blocks else gaussian_covariance
        return make(
            self._matrices(spectra),
            self.binning,
            noise=self.noise,
            f_sky=self.f_sky,
            convention=self.settings.convention,
        )


def keeps_blocks(binning: Binning, f_sky: float | Array, *, has_lenses: bool) -> bool:
    """Whether to hold the covariances as blocks by band. Raises InputError if they fit in neither form."""
    size = len(binning.x)
    if not binning.has_separate_bands or np.ndim(f_sky):
        check_matrix_size(size)
        return False
    counts = np.bincount(binning.band)
    if np.count_nonzero(counts) * counts.max() ** 2 > MOST_POINTS**2:
        raise InputError(
            f"the data vector has {counts.max():,} pairs in each of {len(counts):,} bands, and their analytic "
            f"covariance would have more than {MOST_POINTS**2:,} entries. Use fewer bands or redshift bins."
        )
    # Stored studies of shear drew their mocks from the whole matrix, and have to draw the same ones again.
    return has_lenses or size > MOST_POINTS
