"""Super-sample covariance from pyccl's halo model."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.theory.data_vector import Theory
from cmabc_hpc.theory.limber import shell_edges, spin_factor
from cmabc_hpc.theory.matter.eisenstein_hu import light_cone, make_cosmology
from cmabc_hpc.theory.matter.tables import PowerTable, epochs


def halo_calculator(pyccl: Any) -> tuple[Any, Any]:
    """Return the halo model: Tinker et al. (2008, 2010) with NFW profiles of Duffy et al. (2008), at 200m."""
    halos, mass = pyccl.halos, "200m"
    calculator = halos.HMCalculator(mass_function="Tinker08", halo_bias="Tinker10", mass_def=mass)
    return calculator, halos.HaloProfileNFW(mass_def=mass, concentration="Duffy08")


def _response(cosmology: Any, z_max: float) -> PowerTable:
    """dP(k, z) / d delta_b, the response to a background overdensity (Takada & Hu 2013)."""
    import pyccl

    ln_a, ln_k = epochs(z_max), np.linspace(np.log(1e-4), np.log(300), 400)
    trispectrum = pyccl.halos.halomod_Tk3D_SSC(
        cosmology, *halo_calculator(pyccl), a_arr=np.exp(ln_a), lk_arr=ln_k
    )
    return PowerTable(ln_a, ln_k, np.log(trispectrum.get_spline_arrays()[3][0]))


def ssc_factor(theory: Theory, free: Mapping[str, float], f_sky: float) -> Array:
    """Return F, of shape (shells, p), with Cov_SSC = F' F.

    Cov_SSC is the integral of q_a q_b q_c q_d R(k_1, z) R(k_2, z) sigma_b^2(z) / chi^4 over chi, where R is
    the response and sigma_b^2 the variance of the linear density on a disc that covers `f_sky`. Both come
    from Eisenstein & Hu's linear spectrum, whatever the model's own is.
    """
    import pyccl

    probes = theory.probes
    values = probes.values(free)
    cosmology = make_cosmology(values)
    # A covariance needs fewer shells than a spectrum, and each costs an integral over the disc.
    edges = shell_edges(probes.z_max)[::3]
    cone = light_cone(cosmology, edges)
    [kernels] = probes.kernels(cone, probes.nuisances.tracers(values, edges), theory.pairs) / cone.distance**2
    response = _response(cosmology, probes.z_max).on_light_cone(theory.ell, cone.z, cone.distance)
    variance = pyccl.sigma2_B_disc(cosmology, 1 / (1 + cone.z), fsky=f_sky)
    weights = kernels.T * np.sqrt(variance / cone.thickness)[:, None]
    return weights[:, theory.pair] * theory.in_bands(response * spin_factor(theory.ell))[:, theory.band]
