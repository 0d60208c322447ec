"""Writes stand-ins for your simulations: 200 spectra with skewed, correlated noise, one file each."""

from pathlib import Path

import numpy as np
from model import ELL, mean

rng = np.random.default_rng(1)
spectrum = mean(np.array([[0.8]]))[0]
modes = 0.02 * ELL**2

Path("simulations").mkdir(exist_ok=True)
for index in range(200):
    measured = spectrum * rng.gamma(modes / 2, 2 / modes) * rng.lognormal(0, 0.01)
    np.savetxt(f"simulations/cl_{index}.txt", np.column_stack([ELL, measured]), header="ell C_ell")
np.savetxt("variances.txt", 2 * spectrum**2 / modes)
