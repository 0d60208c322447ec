import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from cmabc_hpc.samplers.calibrated.modes.noise_law import NoiseLaw, log_sum
from cmabc_hpc.samplers.calibrated.proposals.regression import fit_polynomial
from cmabc_hpc.samplers.calibrated.proposals.surrogate import aim


@pytest.mark.parametrize("nu", [1, 2, 9, 400])
def test_the_components_sum_to_students_t_and_hotellings(nu):
    sample = np.array([[1.0, 0.3], [0.3, 2.0]])
    law = NoiseLaw(sample, nu, np.zeros((2, 2)), np.full(2, np.inf), 0.01, 0.0)
    points = np.outer(np.linspace(0, 3, 7), [1, -0.5])
    cases = [(law.single, nu), (law.pair, nu - 1)] if nu > 1 else [(law.single, nu)]
    for weights, freedom in cases:
        exact = stats.multivariate_t(shape=sample * nu / freedom, df=freedom).logpdf(points)
        found = log_sum(law.log_components(law.squares(points)) + weights) - np.log(2 * np.pi)
        np.testing.assert_allclose(found, exact, atol=0.02)


@settings(max_examples=15)
@given(seed=st.integers(0, 999), size=st.integers(2, 12))
def test_a_sparse_polynomial_is_recovered_from_few_points(seed, size):
    def sparse(x):
        return np.column_stack([x[:, 0] ** 2 * x[:, -1] + x[:, 1], x[:, 0] * x[:, -1] - x[:, 0] ** 2])

    known, new = 3 + np.random.default_rng(seed).standard_normal((2, 150, size))
    polynomial = fit_polynomial(known, sparse(known), np.ones(150), 1e-8, 75)
    np.testing.assert_allclose(polynomial(new), sparse(new), atol=1e-6)


def test_aiming_follows_a_bent_map():
    def bent(x):
        return np.column_stack([x[:, 0] * (1 + 0.1 * x[:, 1]) + 20 * x[:, 1] ** 2, x[:, 1]])

    targets = np.random.default_rng(0).standard_normal((100, 2))
    np.testing.assert_allclose(bent(aim(bent, targets, targets)), targets, atol=0.03)
