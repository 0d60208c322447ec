import numpy as np
import pytest
from scipy import stats

from cmabc_analysis.posterior.joint import joint_sample, joint_weights

SHAPE = np.array([[4.0, 1.0, 0.0], [1.0, 1.0, 0.2], [0.0, 0.2, 1.0]])


def stored(n_s, method="abc-calibrated", count=20_000):
    samples = stats.multivariate_t([1, 2, 3], SHAPE, df=n_s - 1, seed=n_s).rvs(count)
    return {"method": method, "n_s": n_s, "samples": samples, "sample_weights": np.full(count, 1 / count)}


@pytest.mark.parametrize("n_s", [4, 6])
def test_a_run_without_joint_weights_gets_hotellings_regions(n_s):
    samples, weights = joint_sample(stored(n_s), 0, 1)
    offsets, nu = samples - [1, 2], n_s - 1
    squares = np.einsum("ij,ij->i", offsets @ np.linalg.inv(SHAPE[:2, :2]), offsets)
    for level in (0.68, 0.95):
        inside = squares < 2 * nu / (nu - 1) * stats.f(2, nu - 1).ppf(level)
        assert abs(weights @ inside - level) < 4 * np.sqrt(weights**2 @ (inside - level) ** 2)


def test_stored_joint_weights_serve_every_pair():
    columns = stored(5, count=3) | {"joint_weights": np.array([0.5, 0.25, 0.25])}
    samples, weights = joint_sample(columns, 2, 0)
    np.testing.assert_array_equal(samples, columns["samples"][:, [2, 0]])
    assert weights.tolist() == joint_weights(columns).tolist() == [0.5, 0.25, 0.25]


def test_two_simulations_give_no_regions_and_other_methods_keep_their_weights():
    assert joint_sample(stored(2, count=4), 0, 1) is None
    assert joint_sample(stored(3, "abc", count=4), 0, 1)[1].tolist() == [0.25] * 4
