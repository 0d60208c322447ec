import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cmabc_hpc.core.streams import stream
from cmabc_hpc.stats import estimators

COVARIANCE = np.array([[2.0, 1.1, -0.3], [1.1, 1.0, 0.1], [-0.3, 0.1, 0.5]])


def assert_moments_match(draws, mean, variance):
    sampled = estimators.sampled_moments(draws)
    assert np.all(np.abs(sampled["mean"] - mean) < 4 * sampled["mean_error"])
    assert np.all(np.abs(sampled["variance"] - variance) < 4 * sampled["variance_error"])


@pytest.mark.parametrize("draw", [estimators.draw_through_wishart, estimators.draw_through_normal])
@pytest.mark.parametrize("estimator", estimators.ESTIMATORS)
def test_every_element_has_its_analytic_moments(estimator, draw):
    draws = draw(estimator, COVARIANCE, 20, 40_000, rng=stream(1, estimator))
    assert_moments_match(draws, *estimators.moments(estimator, COVARIANCE, 20))


def test_a_singular_estimate_keeps_its_moments():
    draws = estimators.draw_through_normal("covariance", COVARIANCE, 2, 40_000, rng=stream(2))
    assert np.linalg.matrix_rank(draws[0]) == 1
    assert_moments_match(draws, *estimators.moments("covariance", COVARIANCE, 2))


@given(p=st.integers(1, 6), excess=st.integers(5, 500))
def test_a_diagonal_element_of_the_precision_is_an_inverse_chi_square(p, excess):
    from scipy.stats import invgamma

    n_s = p + excess
    exact = invgamma(excess / 2, scale=(n_s - 1) / 2).stats()
    assert np.allclose(np.array(estimators.moments("biased", np.eye(p), n_s))[:, 0, 0], exact)


def test_moments_that_do_not_exist_are_nan():
    def finite(n_s):
        return [bool(np.isfinite(each).all()) for each in estimators.moments("debiased", COVARIANCE, n_s)]

    assert [finite(n_s) for n_s in (5, 6, 7, 8)] == [
        [False, False],
        [True, False],
        [True, False],
        [True, True],
    ]
    with pytest.raises(ValueError, match="n_s >= 4"):
        estimators.apply_estimator("biased", COVARIANCE, 3)


def test_both_predictions_of_sd_var_match_sampling():
    p, n_s = 6, 14
    slopes = stream(3).standard_normal((2, p))
    true = np.linalg.inv(slopes @ slopes.T)[0, 0]
    precisions = estimators.draw_through_normal("debiased", np.eye(p), n_s, 40_000, rng=stream(4))
    debiased = np.linalg.inv(slopes @ precisions @ slopes.T)[:, 0, 0]
    excess = (n_s - p + 1) / (n_s - p - 2)
    assert_moments_match(debiased, true * excess, estimators.sd_var_taylor_joachimi(true, n_s, p, 2) ** 2)
    assert_moments_match(debiased / excess, true, estimators.sd_var_wishart(true, n_s, p, 2) ** 2)
