"""A straight line, which is slow while the trial job keeps a file named `slow`."""

import time
from pathlib import Path

import numpy as np

X = np.linspace(-1, 1, 8)


def draw(theta, rng):
    if Path(__file__).with_name("slow").exists():
        time.sleep(0.5)
    return theta[0] * X + theta[1] + 0.3 * rng.standard_normal(len(X))
