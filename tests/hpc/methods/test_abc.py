import numpy as np
import pytest
from scipy import stats

from cmabc_hpc.app.study import load_study
from pmc_support import assert_distributed, records
from problem_support import ready_problem


@pytest.mark.parametrize("n_s", [3, 200])
def test_the_posterior_is_the_normal_one_of_the_covariance_estimate(n_s):
    overrides = ["model.points=20", "model.half_range=2", "model.variance=0.5", "study.replicates=1"]
    overrides += [f"study.n_s={n_s}", "abc.distance=parameter", "abc.particles=2000", "abc.quantile=0.4"]
    problem = ready_problem(load_study("affine", overrides))
    ((key, record),) = records(problem, "abc")
    fit = np.linalg.pinv(problem.jacobian)
    centres, fits = problem.observation(key.dataset) @ fit, problem.simulations(key.dataset) @ fit
    # A disc of radius r adds the variance r^2 / 4.
    widths = np.sqrt(fits.var(axis=0, ddof=1) + record["thresholds"][-1] ** 2 / 4)
    for values, centre, width in zip(record["samples"].T, centres, widths, strict=True):
        assert_distributed(values, record["sample_weights"], stats.norm(centre, width).cdf)
    assert ("Quote abc-calibrated" in record["warnings"]) == (n_s == 3)


def test_a_population_that_collapses_onto_a_line_is_an_ordinary_case():
    problem = ready_problem(load_study("affine", ["model.points=20", "study.n_s=2", "study.replicates=5"]))
    for _, record in records(problem, "abc"):
        assert record["stop_reason"] == "min_acceptance"
        assert np.isfinite(record["weights"]).all()


def test_more_replicates_and_sizes_leave_a_run_unchanged():
    def samples(*overrides):
        problem = ready_problem(load_study("quadratic", ["abc.max_iterations=3", *overrides]))
        return {key: record["samples"] for key, record in records(problem, "abc")}

    small, large = (
        samples("study.n_s=5", "study.replicates=1"),
        samples("study.n_s=[2,5]", "study.replicates=2"),
    )
    ((key, expected),) = small.items()
    np.testing.assert_array_equal(large[key], expected)
    assert len({each.tobytes() for each in large.values()}) == 4
