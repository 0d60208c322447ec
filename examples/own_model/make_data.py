"""Writes stand-ins for your files: an observation, ten simulations and rough variances."""

import numpy as np
from model import ELL, mean

rng = np.random.default_rng(1)
spectrum = mean(np.array([[0.8, -1.2]]))[0]
modes = 0.02 * ELL**2


def measure():
    """Sample variance in each band, and a 1% fluctuation that all bands share."""
    return spectrum * rng.gamma(modes / 2, 2 / modes) * rng.lognormal(0, 0.01)


np.savetxt("observed.txt", np.column_stack([ELL, measure()]), header="ell C_ell")
np.save("simulations.npy", [measure() for _ in range(10)])
# The guide may be wrong: this one misses the shared fluctuation.
np.savetxt("variances.txt", 2 * spectrum**2 / modes)
