"""Shear spectra from pyccl's own Limber integral, with none of this project's code."""

import numpy as np

PAPER_ELL = np.linspace(25, 4000, 10)
PAPER_Z = np.linspace(0.001, 2.5, 1000)
PAPER_NZ = PAPER_Z**2 * np.exp(-((PAPER_Z / 0.636396) ** 1.5))


def cosmology(Omega_m=0.306, sigma_8=0.827, h=0.73, Omega_b=0.049, n_spec=0.96, w0=-1.0):
    import pyccl

    return pyccl.Cosmology(
        Omega_c=Omega_m - Omega_b,
        Omega_b=Omega_b,
        h=h,
        n_s=n_spec,
        sigma8=sigma_8,
        w0=w0,
        transfer_function="eisenstein_hu",
    )


def tracer(cosmo, z, nz, amplitude=0.0, shear=True):
    import pyccl

    # pyccl's C_1 rho_crit is 0.013877, and ours 0.0134.
    bias = amplitude * 0.0134 / (5e-14 * pyccl.physical_constants.RHO_CRITICAL)
    return pyccl.WeakLensingTracer(cosmo, dndz=(z, nz), has_shear=shear, ia_bias=(z, np.full(len(z), bias)))


def spectrum(cosmo, first, second, ell):
    # pyccl's default, adaptive rule now and then stops early, 0.3% from the answer.
    return cosmo.angular_cl(first, second, ell, limber_integration_method="spline")


def paper_spectrum(Omega_m, sigma_8):
    """The paper's model: GG + GI at A_IA = 2."""
    cosmo = cosmology(Omega_m, sigma_8)
    shear, aligned = tracer(cosmo, PAPER_Z, PAPER_NZ), tracer(cosmo, PAPER_Z, PAPER_NZ, 2.0, shear=False)
    return spectrum(cosmo, shear, shear, PAPER_ELL) + 2 * spectrum(cosmo, shear, aligned, PAPER_ELL)
