"""Weak-lensing spectra through pyccl: Limber, halofit and non-linear alignments, in any number of bins."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from cmabc_hpc.arrays import Array
from cmabc_hpc.data import Data
from cmabc_hpc.errors import InputError
from cmabc_hpc.models.binning import sample_smoothly
from cmabc_hpc.models.lensing.fiducial import unusable
from cmabc_hpc.models.lensing.matter import CosmologyError
from cmabc_hpc.models.lensing.model import LensingModel, Settings, deepest_redshift
from cmabc_hpc.models.lensing.parameters import check_parameters, fiducial_values
from cmabc_hpc.models.lensing.sources import make_sources
from cmabc_hpc.models.lensing.theory import shear_spectra
from cmabc_hpc.models.survey import LOWEST_ELL

if TYPE_CHECKING:
    from cmabc_hpc.study.schema import Study

__all__ = [
    "Settings",
    "build",
    "check_one_bin",
    "convergence_spectrum",
    "fiducial_cosmology",
    "source_distribution",
]


def build(study: Study, data: Data) -> LensingModel:
    return LensingModel(study, data)


def check_one_bin(study: Study) -> None:
    """Raise InputError unless the study has a valid lensing model with one redshift bin, as maps need."""
    if study.model.kind != "lensing":
        raise InputError(f'maps need model.kind = "lensing", not "{study.model.kind}".')
    sources = make_sources(study.survey, None)
    if sources.bins != 1:
        raise InputError(f"maps have one redshift bin, but [survey] gives {sources.bins}.")
    check_parameters(study.parameters, 1)
    deepest_redshift(study.parameters, sources)
    study.survey.noise(sources.shares, "knox")


def fiducial_cosmology(study: Study) -> dict[str, float]:
    """Return Omega_m, sigma_8, h, Omega_b, n_spec, w0 and dz_1 at the truth, or at the prior's centre."""
    values = fiducial_values(study.parameters, 1)
    del values["A_IA"]
    return values


def source_distribution(study: Study) -> tuple[Array, Array]:
    """Return z and the normalised n(z) of the first redshift bin, with its fiducial shift."""
    sources = make_sources(study.survey, None)
    z = sources.z + fiducial_cosmology(study)["dz_1"]
    z, density = z[z >= 0], sources.density[0, z >= 0]
    return z, density / np.trapezoid(density, z)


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
