"""The p-value, the best fit and the check of the guide that a calibrated run stores."""

import numpy as np
import pytest
from scipy import stats

from cmabc_hpc import infer
from cmabc_hpc.samplers.calibrated.goodness_of_fit import _noticed_from, student_tail

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

SIZE = 30
SLOPES = np.array([np.ones(SIZE), np.linspace(-1, 1, SIZE)])
PRIORS = {"a": (-60, 60), "b": {"prior": "normal", "mean": 0, "sd": 1, "min": -9, "max": 9}}
ROOT = np.linalg.cholesky(0.5 ** np.abs(np.arange(SIZE)[:, None] - np.arange(SIZE))).T


def stored(observed, simulations, priors=PRIORS, **options):
    options = {"vectorized": True, "settings": {"particles": 50}} | options
    return infer(observed, simulations, lambda theta: theta @ SLOPES, priors, **options)._origin.run


@pytest.fixture(scope="module")
def runs():
    rng, found = np.random.default_rng(0), []
    for seed in range(120):
        rows = rng.standard_normal((6, SIZE)) @ ROOT
        observed = rows[0] + rng.normal() * SLOPES[1]
        found.append(stored(observed, rows[1:], guide=np.full(SIZE, 1.1), blocks=[10, 20], seed=seed))
    return found


def test_the_p_values_of_a_right_model_are_uniform(runs):
    for chances in ([run["p_value"] for run in runs], *np.transpose([run["block_p_values"] for run in runs])):
        assert stats.kstest(chances, "uniform").pvalue > 0.002


def test_the_guide_ratio_is_the_true_error_of_a_fit_that_trusts_the_guide(runs):
    # The constant is orthogonal to the slope, so that fit of `a` is the plain mean.
    exact = np.sum(ROOT.T @ ROOT) / SIZE / 1.1
    ratios, errors = (
        np.array([run[name][0] for run in runs]) for name in ("guide_ratio", "guide_ratio_error")
    )
    assert np.mean(ratios**2) == pytest.approx(exact, rel=3.5 * np.sqrt(2 / 4 / len(runs)))
    np.testing.assert_allclose(errors / ratios, 1 / np.sqrt(2 * 4), rtol=1e-3)


@pytest.mark.parametrize("guide", [None, np.full(SIZE, 1e4)])
def test_a_guide_in_other_units_is_not_checked(guide):
    rows = np.random.default_rng(1).standard_normal((6, SIZE))
    assert "guide_ratio" not in stored(rows[0], rows[1:], guide=guide)


def test_a_misfit_is_found_in_its_own_block():
    rows = np.random.default_rng(2).standard_normal((11, SIZE))
    run = stored(rows[0] + 3 * (-1) ** np.arange(SIZE) * (np.arange(SIZE) < 10), rows[1:], blocks=[10, 20])
    assert run["p_value"] < 0.003 and run["misfit"] > run["misfit_limit"] > 1.3
    assert run["blocks"] == "points 1 to 10\npoints 11 to 30"
    assert run["block_p_values"][0] < 0.003 < 0.05 < run["block_p_values"][1]


@pytest.mark.parametrize("prior", [(1.5, 9), PRIORS["b"] | {"mean": 1.5, "sd": 0.1}])
def test_data_that_a_prior_excludes_get_a_small_p_value(prior):
    rows = np.random.default_rng(3).standard_normal((21, SIZE))
    assert stored(rows[0] - SLOPES[1], rows[1:], PRIORS | {"b": prior})["p_value"] < 0.01


def test_the_best_fit_is_that_of_least_squares():
    rows = np.random.default_rng(4).standard_normal((4, SIZE))
    run = stored(rows[0] + 3, rows[1:], dict.fromkeys("ab", (-60, 60)), settings={"shrinkage": False})
    np.testing.assert_allclose(run["best_fit"], np.linalg.lstsq(SLOPES.T, rows[0] + 3)[0], atol=1e-3)


@pytest.mark.parametrize("freedom", [1, 2, 4, 9, 14, 55, 205])
def test_students_law_agrees_with_scipys_far_into_the_tail(freedom):
    t = np.array([-50, -2.001, -2, -0.3, 0, 1e-4, 1, 2, 2.001, 3, 8, 40, 1e6, np.nan])
    tails = [student_tail(each, freedom) for each in t]
    np.testing.assert_allclose(tails, stats.t.sf(t, freedom), rtol=1e-9, atol=1e-300)
    assert _noticed_from(freedom) == pytest.approx(stats.t.isf(0.05, freedom))
