"""Every kernel must recover known posteriors. The references include the blur of the last threshold."""

import numpy as np
import pytest
from scipy import stats

from cmabc_hpc.samplers.pmc.kernels import KERNELS
from cmabc_hpc.samplers.pmc.records import finished_record
from pmc_support import FunctionModel, WhiteNoiseSampler, assert_distributed, finished_run, grid_cdf

NORMAL = {"min": -12, "max": 12, "prior": "normal", "mean": 0.0, "sd": 1.5}

#: The prior of each parameter, the model, the observed value and the prior density.
CASES = {
    "conjugate normal": (NORMAL, lambda theta: theta, 2.0),
    "cut by the edge": ({"min": 0, "max": 6}, lambda theta: theta, -0.2),
    "bimodal": ({"min": -4, "max": 5}, lambda theta: 2 * np.abs(theta), 4.0),
}


def reference_cdf(case, size, threshold):
    """The first parameter's ABC posterior: the exact one, averaged over offsets within the threshold."""
    table, function, observed = CASES[case]
    grid = np.linspace(table["min"], table["max"], 601)
    prior = stats.norm.pdf(grid, table["mean"], table["sd"]) if "sd" in table else np.ones(len(grid))
    rng = np.random.default_rng(0)
    offsets = rng.standard_normal((20_000, size))
    offsets *= threshold * rng.random((20_000, 1)) ** (1 / size) / np.linalg.norm(offsets, axis=1)[:, None]
    knots = np.linspace(-threshold, threshold, 101)
    joint = prior * np.exp(-0.5 * (function(grid) - observed - knots[:, None]) ** 2)
    others = np.interp(offsets[:, 1:], knots, joint.sum(axis=1)).prod(axis=1)
    nearest = np.rint((offsets[:, 0] / threshold + 1) * 50).astype(int)
    return grid_cdf(grid, np.bincount(nearest, others, 101) @ joint)


def last_population(case, size, **settings):
    table, function, observed = CASES[case]
    sampler = WhiteNoiseSampler([observed] * size, particles=2000, quantile=0.4, **settings)
    return finished_run(sampler, FunctionModel(function, [table] * size)).populations[-1]


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("size", [1, 2, 5])
@pytest.mark.parametrize("case", CASES)
def test_known_posterior(case, size, kernel):
    last = last_population(case, size, kernel=kernel, min_acceptance=0.04 if size < 5 else 0.01)
    assert 1 / (last.weights @ last.weights) > 300
    assert_distributed(last.particles[:, 0], last.weights, reference_cdf(case, size, last.threshold))


@pytest.mark.parametrize("case", CASES)
def test_defensive_draws_keep_the_weights_right(case):
    last = last_population(case, 2, defensive=0.5, min_acceptance=0.03)
    assert_distributed(last.particles[:, 0], last.weights, reference_cdf(case, 2, last.threshold))


@pytest.mark.parametrize("case", ["conjugate normal", "cut by the edge"])
def test_the_harness_rejects_equal_weights(case):
    last = last_population(case, 2, min_acceptance=0.02)
    with pytest.raises(AssertionError):
        assert_distributed(
            last.particles[:, 0], np.full(2000, 1 / 2000), reference_cdf(case, 2, last.threshold)
        )


@pytest.mark.parametrize("size", [1, 2, 5])
def test_regression_removes_the_blur_of_a_wide_threshold(size):
    model = FunctionModel(lambda theta: theta, [NORMAL] * size)
    sampler = WhiteNoiseSampler([2.0] * size, particles=4000, max_iterations=1, regression=True)
    record = finished_record(finished_run(sampler, model), model)
    variance = 1 / (1 + 1.5**-2)
    exact = stats.norm(2 * variance, np.sqrt(variance)).cdf
    # The fitted slope adds its own error to that of the sample.
    assert_distributed(record["samples"][:, 0], record["sample_weights"], exact, sigmas=6)
    with pytest.raises(AssertionError):
        assert_distributed(record["particles"][:, 0], record["weights"], exact, sigmas=6)
