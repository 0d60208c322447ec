"""Weak-lensing spectra through pyccl: Limber, halofit and non-linear alignments, in any number of bins."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.inputs.data import Data
from cmabc_hpc.inputs.lensing import deepest_redshift, fiducial_cosmology
from cmabc_hpc.inputs.sources import make_sources
from cmabc_hpc.models.lensing.fiducial import unusable
from cmabc_hpc.models.lensing.model import LensingModel, Settings
from cmabc_hpc.theory.binning import sample_smoothly
from cmabc_hpc.theory.layout import LOWEST_ELL
from cmabc_hpc.theory.matter import CosmologyError
from cmabc_hpc.theory.spectra import shear_spectra

if TYPE_CHECKING:
    from cmabc_hpc.inputs.study.schema import Study

__all__ = ["Settings", "build", "convergence_spectrum"]


def build(study: Study, data: Data) -> LensingModel:
    return LensingModel(study, data)


def convergence_spectrum(study: Study, ell: Array) -> Array:
    """Return the model's spectrum of the first bin at the fiducial parameters, without alignments or noise.

    It is 0 below ell = 2. This imports pyccl.
    """
    sources, values = make_sources(study.survey, None), fiducial_cosmology(study)
    ell = np.asarray(ell, float)
    result = np.zeros(len(ell))
    wanted, place = np.unique(ell[ell >= LOWEST_ELL], return_inverse=True)
    if len(wanted):
        sampling, z_max = sample_smoothly(wanted), deepest_redshift(study.parameters, sources)
        try:
            parts = shear_spectra(values, sources, z_max, np.zeros((1, 2), int), sampling.ell)
        except CosmologyError as error:
            raise unusable(values, error) from None
        result[ell >= LOWEST_ELL] = sampling.in_bands(parts[0, 0])[place]
    return result
