"""A power-law spectrum in 30 bands. Put your own theory here."""

import numpy as np

ELL = np.geomspace(100, 3000, 30)


def mean(theta):
    """Map (n, 2) parameters, in the study's order, to (n, 30) spectra."""
    amplitude, slope = theta[:, :1], theta[:, 1:]
    return 1e-9 * amplitude * (ELL / 500) ** slope
