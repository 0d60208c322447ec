import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from cmabc_hpc.core.streams import stream
from cmabc_hpc.stats.parameters import Parameter, Parameters
from cmabc_hpc.stats.priors import Prior


@pytest.mark.parametrize(("low", "high"), [(-1, 2), (0.5, 0.6), (20, 25), (-25, -20)])
def test_draws_and_density_are_those_of_a_truncated_normal_beside_a_uniform(low, high):
    normal = Parameter(min=1 + 2 * low, max=1 + 2 * high, prior="normal", mean=1, sd=2)
    prior = Parameters({"a": normal, "b": Parameter(min=3, max=7)}).prior
    exact = [stats.truncnorm(low, high, 1, 2), stats.uniform(3, 4)]
    theta = prior.draw(4000, rng=stream(1))
    for values, distribution in zip(theta.T, exact, strict=True):
        assert stats.kstest(values, distribution.cdf).pvalue > 1e-3
    np.testing.assert_allclose(prior.log_density(theta), exact[0].logpdf(theta[:, 0]) - np.log(4))
    assert prior.contains(theta).all() and not prior.contains(theta + np.array([0, 4.1])).any()


@given(st.lists(st.tuples(*[st.sampled_from([-1.0, 0.0, 0.5, 1.0, 2.0, 3.0, np.nan])] * 2), min_size=1))
def test_contains_all_agrees_with_contains_on_the_bounds_and_for_nan(rows):
    prior, theta = Prior.uniform([0, 1], [1, 2]), np.array(rows)
    assert prior.contains_all(theta) == prior.contains(theta).all()
    assert prior.contains_all(np.array([[0.0, 2.0], [1.0, 1.0]]))


def test_derived_parameters_can_use_fixed_and_earlier_ones():
    tables = {"k": Parameter(fixed=3), "a": Parameter(min=0, max=1)}
    parameters = Parameters(tables, {"b": "k * a", "c": "b + 1"})
    assert parameters.reported == ("a", "b", "c")
    assert parameters.with_derived(np.array([[0.5]])).tolist() == [[0.5, 1.5, 2.5]]
