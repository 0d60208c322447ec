import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from cmabc_hpc.emulation.kriging import fit_kriging


def curved(x):
    return 30 * np.column_stack([np.sin(2 * x[:, 0]) * x[:, 1], np.exp(x[:, 1] - x[:, 0]), x[:, 2]])


def fit(x, values):
    return fit_kriging(x, values, values, np.ones(len(x)), np.ones(x.shape[1]))


def test_the_expected_errors_have_the_size_of_the_real_ones():
    nodes, fresh = np.split(np.random.default_rng(0).uniform(-1, 1, (540, 3)), [40])
    kriging = fit(nodes, curved(nodes))
    real = np.linalg.norm(kriging.process(fresh) - curved(fresh), axis=1)
    expected = kriging.errors(fresh, np.ones(len(fresh)))
    assert np.median(real) < 0.01 * curved(fresh).std()
    assert 1 / 3 < np.median(real / expected) < 3
    assert np.corrcoef(np.log(real), np.log(expected))[0, 1] > 0.5


def test_jitter_is_smoothed_and_counted_in_the_expected_error():
    rng = np.random.default_rng(1)
    nodes, fresh = np.split(rng.uniform(-1, 1, (400, 3)), [200])
    kriging = fit(nodes, curved(nodes) + rng.standard_normal((200, 3)))
    assert np.sqrt(np.mean((kriging.process(fresh) - curved(fresh)) ** 2)) < 0.7
    # The jitter's length is sqrt(3), which 600 values measure to 3%. The fit's own error adds a little.
    assert 0.9 < np.median(kriging.errors(fresh, np.ones(200))) / np.sqrt(3) < 1.3


@given(st.integers(1, 5), st.integers(0, 100), st.floats(1, 1e4))
def test_a_linear_function_is_exact_even_far_outside_the_nodes(size, seed, scale):
    rng = np.random.default_rng(seed)
    slopes, nodes = scale * rng.standard_normal((size, 7)), rng.uniform(-1, 1, (size + 8, size))
    far = rng.uniform(-5, 5, (10, size))
    np.testing.assert_allclose(fit(nodes, nodes @ slopes + 3).process(far), far @ slopes + 3, atol=0.05)
