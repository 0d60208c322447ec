"""Arrays and a function in, a posterior out: no MPI and no study file."""

import numpy as np

from cmabc_hpc import infer

x = np.linspace(0, 1, 50)


def mean(theta):
    height, width = theta
    return height * np.exp(-x / width)


# Stand-ins for your arrays: six simulations of 50 points, whose covariance is singular.
rng = np.random.default_rng(1)
noise = 0.05 * rng.normal(size=(7, 50)) + 0.02 * rng.normal(size=(7, 1))
observed, simulations = mean([2.0, 0.3]) + noise[0], mean([2.0, 0.3]) + noise[1:]

posterior = infer(observed, simulations, mean, {"height": (1, 3), "width": (0.1, 1)})
print(posterior)
print("P(width < 0.3) =", posterior.weights[posterior["width"] < 0.3].sum().round(2))
