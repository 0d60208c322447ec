"""Writes stand-ins for a simulation suite: peak counts at 50 cosmologies, and 11 maps of one of them."""

import numpy as np

rng = np.random.default_rng(1)
HEIGHT = np.linspace(-1, 4, 20)


def expected_peaks(omega_m, sigma_8):
    width = np.hypot(1, 1.2 * sigma_8 * (omega_m / 0.3) ** 0.5)
    return 800 / width * np.exp(-0.5 * ((HEIGHT - omega_m) / width) ** 2)


def measure():
    return rng.poisson(expected_peaks(0.3, 0.8) * rng.lognormal(0, 0.02))


cosmologies = rng.uniform([0.15, 0.4], [0.45, 1.2], size=(50, 2))
np.savetxt("grid_parameters.txt", cosmologies, header="Omega_m sigma_8")
# Each mean is that of 1,000 maps, so it is slightly noisy.
np.savetxt("grid_means.txt", [rng.poisson(1000 * expected_peaks(*row)) / 1000 for row in cosmologies])
np.savetxt("observed.txt", np.column_stack([HEIGHT, measure()]), header="x counts")
np.savetxt("simulations.txt", [measure() for _ in range(10)], fmt="%d")
