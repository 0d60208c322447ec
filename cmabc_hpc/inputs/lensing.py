"""The fiducial universe and sources of a lensing study."""

from __future__ import annotations

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.inputs.sources import make_sources
from cmabc_hpc.inputs.study.schema import Study
from cmabc_hpc.stats.parameters import Parameters
from cmabc_hpc.theory.parameters import check_parameters, extent, fiducial_values, shift_names
from cmabc_hpc.theory.sources import Sources


def deepest_redshift(parameters: Parameters, sources: Sources) -> float:
    """Return the redshift of the farthest source under the largest shift, which must leave most in view."""
    for name, below in zip(shift_names(sources.bins), sources.below, strict=True):
        if np.interp(-(lowest := extent(parameters, name)[0]), sources.z, below) > 0.5:
            raise InputError(f"parameters.{name} = {lowest:g} would move most of that bin below z = 0.")
    return float(sources.z[-1]) + max(0, *(extent(parameters, name)[1] for name in shift_names(sources.bins)))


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
