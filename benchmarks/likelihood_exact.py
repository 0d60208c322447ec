"""The `likelihood` method against the exact posteriors of linear problems, from 2 to 50 parameters.

Each has a correlated covariance, two flat priors 300 SDs wide, and nuisances with normal priors, half of them
joint. Errors are in units of the Monte Carlo error that the run's own effective sample size implies.
"""

import sys
import time

import numpy as np
from scipy.stats import norm

from cmabc_hpc.samplers.ensemble.sampler import sample_posterior
from cmabc_hpc.samplers.ensemble.settings import LikelihoodSettings
from cmabc_hpc.stats.priors import JointNormal, Prior

SIZES = (2, 8, 30, 50)
POINTS = 200
FALSE_ALARM = 1e-3


def measure(size, rng):
    """Return the pulls of every mean and SD, and the model calls."""
    slopes = rng.normal(size=(size, POINTS)) / np.sqrt(POINTS)
    slopes[2:] += rng.normal(0, 0.4, (size - 2, 2)) @ slopes[:2]
    covariance = 0.5 ** np.abs(np.subtract.outer(range(POINTS), range(POINTS)))
    white = slopes @ np.linalg.cholesky(np.linalg.inv(covariance))
    widths, tied = np.geomspace(0.3, 10, size), np.arange(2, 1 + size // 2)
    correlation = np.eye(size)
    correlation[np.ix_(tied, tied)] = 0.5 + 0.5 * np.eye(len(tied))
    spread = correlation * np.outer(widths, widths)
    precision = white @ white.T
    precision[2:, 2:] += np.linalg.inv(spread[2:, 2:])
    data = rng.standard_normal(POINTS)
    mean, sd = np.linalg.solve(precision, white @ data), np.sqrt(np.diag(np.linalg.inv(precision)))

    reach = np.r_[300 * sd[:2], 7 * widths[2:]]
    joint = (JointNormal(tied, np.zeros(len(tied)), spread[np.ix_(tied, tied)]),) if len(tied) else ()
    prior = Prior.of(-reach, reach, {i: (0, widths[i]) for i in range(2 + len(tied), size)}, joint)
    found = sample_posterior(
        lambda theta: -((theta @ white - data) ** 2).sum(axis=1) / 2, prior, LikelihoodSettings(), rng=rng
    )
    assert found.is_converged
    errors = np.array(
        [(found.theta.mean(axis=0) - mean) / sd, np.sqrt(2) * (found.theta.std(axis=0) / sd - 1)]
    )
    return (errors * np.sqrt(found.effective)).ravel(), found.calls


def main():
    largest = 0.0
    print("parameters  model calls  CPU s  rms pull  largest pull")
    for size in SIZES:
        start = time.process_time()
        pulls, calls = measure(size, np.random.default_rng(size))
        seconds, largest = time.process_time() - start, max(largest, np.abs(pulls).max())
        print(
            f"{size:10} {calls:12,} {seconds:6.1f} {np.sqrt(np.mean(pulls**2)):9.2f} {np.abs(pulls).max():13.2f}"
        )
    return int(largest > norm.isf(FALSE_ALARM / (4 * sum(SIZES))))


if __name__ == "__main__":
    sys.exit(main())
