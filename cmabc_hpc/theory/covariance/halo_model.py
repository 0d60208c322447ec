"""Super-sample covariance from pyccl's halo model."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.theory.data_vector import Theory
from cmabc_hpc.theory.limber import shell_edges
from cmabc_hpc.theory.matter.eisenstein_hu import light_cone, make_cosmology
from cmabc_hpc.theory.matter.tables import PowerTable, epochs
from cmabc_hpc.theory.tracers import LENS, SOURCE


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

    A row is the change of the spectra when its shell's mean density on a disc that covers `f_sky` is one standard
    deviation high: W_a W_b R(k, z) dchi / chi^2, where R is the response. The lenses' overdensity is measured
    from their own mean, so C_ab also falls by b n(chi) dchi of itself for each lens (Takada & Hu 2013). R and the
    variance come from Eisenstein & Hu's linear spectrum, whatever the model's own is.
    """
    import pyccl

    probes, (a, b) = theory.probes, theory.pairs.T
    values = probes.values(free)
    if "A_s" in values:
        values["sigma_8"] = probes.matter(values).sigma_8
    cosmology = make_cosmology(values)
    # A covariance needs fewer shells than a spectrum, and each costs an integral over the disc.
    edges = shell_edges(probes.z_max)[::3]
    cone = light_cone(cosmology, edges)
    kernels = {
        kind: probes.kernel(kind, cone, probes.tracers(kind, values, edges)) for kind in probes.galaxies
    }
    whole = np.concatenate([kernel.whole[0] for kernel in kernels.values()])
    local = np.concatenate([kernel.local[0] for kernel in kernels.values()])
    is_source = np.arange(len(whole))[:, None] < probes.bins(SOURCE)
    products = whole[a] * whole[b]
    if not probes.intrinsic:
        products -= (local * is_source)[a] * (local * is_source)[b]
    response = _response(cosmology, probes.z_max).on_light_cone(theory.ell, cone.z, cone.distance)
    spins, spin = np.unique(probes.spins(theory.pairs, theory.ell), axis=0, return_inverse=True)
    in_bands = theory.in_bands(response[:, None] * spins)[:, spin.ravel()[theory.pair], theory.band]
    change = (products / cone.distance**2).T[:, theory.pair] * in_bands
    if LENS in kernels:
        counts = local * ~is_source
        change -= (counts[a] + counts[b]).T[:, theory.pair] * theory.vector(free)
    variance = pyccl.sigma2_B_disc(cosmology, 1 / (1 + cone.z), fsky=f_sky)
    return change * np.sqrt(variance * cone.thickness)[:, None]
