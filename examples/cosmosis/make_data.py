"""Writes stand-ins for your files: two data sets with their covariances, and 40 simulations of both."""

import numpy as np
from modules.toy_theory import Z, comoving_distance, shear_spectrum

rng = np.random.default_rng(1)
ell, z = np.geomspace(100, 3000, 20), np.linspace(0.2, 1.6, 8)
shear = shear_spectrum(ell, omega_m=0.3, sigma_8=0.8, n_s=0.96, m=0)
distance = np.interp(z, Z, comoving_distance(omega_m=0.3, h0=0.7))

simulations = []
for name, x, mean, error in [("shear", ell, shear, 0.06), ("distance", z, distance, 0.01)]:
    # Neighbouring points are correlated.
    gaps = np.abs(np.subtract.outer(range(len(x)), range(len(x))))
    covariance = error**2 * np.outer(mean, mean) * 0.3**gaps
    observed, *others = rng.multivariate_normal(mean, covariance, 41, method="cholesky")
    np.savetxt(f"{name}.txt", np.column_stack([x, observed]))
    np.savetxt(f"{name}_covariance.txt", covariance)
    simulations.append(others)

# One simulation a row, with the likelihoods in the pipeline's order.
np.save("simulations.npy", np.hstack(simulations))
