import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from cmabc_analysis.posterior.statistics import LEVELS, effective_size, weighted_moments, weighted_quantiles
from cmabc_analysis.summary_text import format_interval


def test_a_weighted_grid_gives_the_distributions_quantiles_and_moments():
    grid = np.random.default_rng(0).permutation(np.linspace(0, 40, 4001))
    exact = stats.gamma(3)
    weights = exact.pdf(grid) / exact.pdf(grid).sum()
    np.testing.assert_allclose(weighted_quantiles(grid[:, None], weights)[:, 0], exact.ppf(LEVELS), rtol=1e-4)
    np.testing.assert_allclose(weighted_moments(grid[:, None], weights), 3, rtol=1e-6)


@given(st.lists(st.floats(-1e6, 1e6), min_size=1, max_size=30))
def test_equal_weights_give_hazens_quantiles(values):
    weights = np.full(len(values), 1 / len(values))
    found = weighted_quantiles(np.array(values)[:, None], weights)[:, 0]
    np.testing.assert_allclose(found, np.quantile(values, LEVELS, method="hazen"), atol=1e-6)
    assert effective_size(weights) == pytest.approx(len(values))


@pytest.mark.parametrize(
    ("scale", "text"),
    [
        (1, "0.306 -0.012 +0.014 (68%), -0.026 +0.034 (95%)"),
        (1e-9, "3.06e-10 -1.2e-11 +1.4e-11 (68%), -2.6e-11 +3.4e-11 (95%)"),
    ],
)
def test_an_interval_is_quoted_to_two_digits_of_its_width(scale, text):
    assert format_interval(*scale * np.array([0.28, 0.294, 0.306, 0.32, 0.34])) == text
