import numpy as np
import pytest

from cmabc_hpc.methods.outputs import outputs_at

THETA = np.random.default_rng(0).normal(size=(500, 3))


def found_with_calls(function, theta=THETA):
    calls = []
    found = outputs_at(
        theta, lambda rows: (calls.extend(rows), function(rows))[1], rng=np.random.default_rng(1)
    )
    return found, len(calls)


def smooth(theta):
    return np.column_stack(
        [1e-9 * np.exp(0.2 * theta[:, 0]) * (5 + theta[:, 1]), 1e14 * theta[:, 2], 0 * theta[:, 0] + 3]
    )


def test_smooth_outputs_of_any_size_take_few_calls():
    found, calls = found_with_calls(smooth)
    assert calls < 150
    assert np.all(np.std(found - smooth(THETA), axis=0) <= 0.03 * smooth(THETA).std(axis=0))


def test_a_rough_output_is_computed_once_at_every_distinct_sample():
    def rough(theta):
        return np.sin(1e4 * theta[:, :1])

    found, calls = found_with_calls(rough, twice := np.tile(THETA[:100], (2, 1)))
    assert calls == 100
    np.testing.assert_allclose(found, rough(twice))


def test_the_fit_serves_samples_without_a_value():
    found, _ = found_with_calls(lambda theta: np.where(theta[:, :1] > 1, np.nan, 2 * theta[:, :1]))
    assert found == pytest.approx(2 * THETA[:, :1], abs=0.01)
