"""Cluster counts in bins of mass: a forward model that makes its own noise."""

import numpy as np

MASS = np.geomspace(0.5, 8, 8)


def draw(theta, rng):
    """Return one noisy data vector. Take all randomness from `rng`, so that a run can be repeated."""
    number, cutoff = theta
    large_scale_density = rng.lognormal(0, 0.03)
    return rng.poisson(large_scale_density * number / MASS * np.exp(-MASS / cutoff))
