"""A spectrum of known shape and unknown amplitude."""

import numpy as np

ELL = np.geomspace(100, 3000, 30)


def mean(theta):
    return 1e-9 * theta * (ELL / 500) ** -1.2
