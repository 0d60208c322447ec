import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cmabc_hpc.core.streams import stream
from cmabc_hpc.stats.covariances import Covariance, Estimate


@given(n_s=st.integers(2, 12), size=st.integers(2, 8), seed=st.integers(0, 99), is_degenerate=st.booleans())
def test_the_factor_gives_the_sample_covariance_with_the_fewest_rows(n_s, size, seed, is_degenerate):
    scales = 10.0 ** -np.arange(size)
    simulations = (5 + stream(seed).standard_normal((n_s, size))) * scales
    if is_degenerate:
        simulations[:, 1] = simulations[:, 0] / 10
    estimate = Estimate.from_simulations(simulations)
    assert estimate.factor.shape == (min(n_s - 1, size), size)
    np.testing.assert_allclose(
        (estimate.matrix() - np.cov(simulations.T)) / np.outer(scales, scales), 0, atol=1e-9
    )


@pytest.mark.parametrize("values", [[1, 4e-20], [[1, 1e-10], [1e-10, 4e-20]], [[1, 2], [2, 4]]])
def test_draws_have_the_covariance(values):
    covariance, count = Covariance(np.array(values, float)), 20_000
    draws, matrix, variances = (
        covariance.draw(count, rng=stream(1)),
        covariance.matrix(),
        covariance.variances,
    )
    error = np.sqrt((matrix**2 + np.outer(variances, variances)) / count)
    assert (abs(draws.T @ draws / count - matrix) < 4 * error).all()
    assert covariance.is_invertible == (variances[1] < 1)


def test_whitening_gives_the_chi_square():
    matrix, rows = np.array([[2.0, 1], [1, 3]]), stream(1).standard_normal((5, 2))
    chi_square = np.einsum("ni,ij,nj->n", rows, np.linalg.inv(matrix), rows)
    np.testing.assert_allclose((Covariance(matrix).whiten(rows) ** 2).sum(axis=1), chi_square)
