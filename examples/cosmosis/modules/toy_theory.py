"""A CosmoSIS module that stands in for a Boltzmann code and a Limber integral."""

import numpy as np

ELL = np.geomspace(50, 4000, 60)
Z = np.linspace(0, 2, 81)
HUBBLE_DISTANCE = 2997.92458  # Mpc / h


def shear_spectrum(ell, omega_m, sigma_8, n_s, m):
    slope = n_s - 2.2 + 0.3 * (sigma_8 - 0.8)
    return 1e-9 * (1 + m) ** 2 * (sigma_8 / 0.8) ** 2.5 * (omega_m / 0.3) ** 1.3 * (ell / 500) ** slope


def comoving_distance(omega_m, h0):
    middles = (Z[1:] + Z[:-1]) / 2
    steps = np.diff(Z) / np.sqrt(omega_m * (1 + middles) ** 3 + 1 - omega_m)
    return HUBBLE_DISTANCE / h0 * np.append(0, steps.cumsum())


def setup(options):
    print("Setting up the toy theory")


def execute(block):
    omega_m, h0, sigma_8, n_s = (
        block["cosmological_parameters", name] for name in ("omega_m", "h0", "sigma_8", "n_s")
    )
    # Real pipelines fail somewhere too, as an emulator does outside its range.
    if omega_m * h0**2 > 0.152:
        print(f"omega_m h^2 = {omega_m * h0**2:.3f} is out of range")
        return 1
    m = block["shear_calibration_parameters", "m"]
    block["shear_cl", "ell"] = ELL
    block["shear_cl", "bin_1_1"] = shear_spectrum(ELL, omega_m, sigma_8, n_s, m)
    block["distances", "z"] = Z
    block["distances", "d_m"] = comoving_distance(omega_m, h0)
    return 0
