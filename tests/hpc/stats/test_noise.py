import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cmabc_hpc.stats.noise import combined_freedom, simulation_parts
from cmabc_hpc.stats.shared_noise import find_groups


@settings(max_examples=30)
@given(labels=st.lists(st.integers(0, 4), min_size=2, max_size=12).filter(lambda each: len(set(each)) > 1))
def test_the_parts_are_unbiased_for_groups_of_any_size_and_order(labels):
    labels = np.array(labels)
    # The parts are linear in the rows, so a root of the rows' covariance gives their expectation exactly.
    root = np.linalg.cholesky(0.7 * (labels[:, None] == labels) + 0.3 * np.eye(len(labels)))
    parts = simulation_parts(root, labels)
    assert sum(part.variances.sum() for part in parts) == pytest.approx(1)
    assert sum(part.freedom for part in parts) == len(labels) - 1


def test_the_freedom_of_a_sum_lies_between_that_of_one_part_and_of_both():
    np.testing.assert_allclose(combined_freedom(np.array([[1, 0, 4], [0, 1, 5]]), [4, 5]), [4, 5, 9])


def test_independent_simulations_are_seldom_taken_for_grouped():
    rng = np.random.default_rng(0)
    sets = [rng.standard_normal((count, 30)).cumsum(axis=1) for count in rng.integers(3, 20, 150)]
    # At the stated 0.2%, more than two has a chance of 0.4%.
    assert sum(find_groups(rows, rng=rng) is not None for rows in sets) <= 2


def test_groups_of_unequal_size_in_any_order_are_found():
    rng, labels = np.random.default_rng(1), np.array([0, 1, 2, 0, 3, 1, 0, 4, 4, 2, 5])
    found = find_groups(3 * rng.standard_normal((6, 80))[labels] + rng.standard_normal((11, 80)), rng=rng)
    assert ((found[:, None] == found) == (labels[:, None] == labels)).all()


@pytest.mark.parametrize("correlation", [0.95, -1])
def test_two_pairs_and_an_odd_one_are_found(correlation):
    rng = np.random.default_rng(2)
    rows = rng.standard_normal((5, 100))
    rows[1::2] = correlation * rows[:-1:2] + np.sqrt(1 - correlation**2) * rows[1::2]
    found = find_groups(rows, rng=rng)
    assert found[0] == found[1] != found[2] == found[3] != found[4]
