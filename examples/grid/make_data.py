"""Writes stand-ins for a simulation suite of peak counts: a grid, ten simulations, and a survey."""

import numpy as np

rng = np.random.default_rng(1)
HEIGHT = np.linspace(-1, 4, 20)


def expected_peaks(omega_m, sigma_8):
    """The counts in one map."""
    width = np.hypot(1, 1.2 * sigma_8 * (omega_m / 0.3) ** 0.5)
    return 800 / width * np.exp(-0.5 * ((HEIGHT - 0.3 * omega_m) / width) ** 2)


def new_field(omega_m=0.3, sigma_8=0.8):
    """The expected counts in one field, whose large-scale modes move all bins together."""
    return expected_peaks(omega_m, sigma_8 * rng.lognormal(0, 0.02))


def mean_of_maps(count, *cosmology):
    return np.mean([rng.poisson(new_field(*cosmology)) for _ in range(count)], axis=0)


# The grid has 50 nodes, and each is the mean of 40 maps, so it is noisy.
cosmologies = rng.uniform([0.15, 0.5], [0.45, 1.1], size=(50, 2))
np.savetxt("grid_parameters.txt", cosmologies, header="Omega_m sigma_8")
np.savetxt("grid_means.txt", [mean_of_maps(40, *row) for row in cosmologies])

# The survey is as large as ten maps.
np.savetxt("observed.txt", np.column_stack([HEIGHT, mean_of_maps(10)]), header="x counts")

# The ten simulations are five fields, each with two draws of shape noise.
np.savetxt("simulations.txt", np.vstack([rng.poisson(new_field(), (2, 20)) for _ in range(5)]), fmt="%d")
