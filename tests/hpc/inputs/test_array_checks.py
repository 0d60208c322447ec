import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cmabc_hpc.core.errors import InputError
from cmabc_hpc.inputs.array_checks import check_covariance, check_simulations, check_vector

SIMULATIONS = np.random.default_rng(1).normal(size=(5, 4))


@pytest.mark.parametrize(
    ("check", "values", "message"),
    [
        (check_vector, [1, np.inf, np.nan], "point 2: inf is not a finite number, nor are 1 more"),
        (check_vector, np.ma.array([1, 2], mask=[0, 1]), "point 2: nan"),
        (check_vector, np.ones((2, 2)), "one data vector"),
        (check_vector, [], "no numbers"),
        (check_vector, "spectrum.txt", "holds text"),
        (check_simulations, [[1, 2], [3]], "rows of equal length"),
        (check_simulations, SIMULATIONS[:1], "two or more"),
        (check_simulations, SIMULATIONS[[0, 1, 2, 1]], "simulations 2 and 4 are identical"),
        (check_simulations, SIMULATIONS * [1, 1, 0, 1], "column 3 is constant"),
        (check_covariance, [1, 0, 2], "variance of point 2 is 0"),
        (check_covariance, [[1, 0.5], [0, 1]], "not symmetric: row 1, column 2"),
        # The tolerance must follow each point's own scale.
        (check_covariance, [[1e-20, 5e-23], [0, 1e-24]], "not symmetric"),
        (check_covariance, [[1e-20, 2e-22], [2e-22, 1e-24]], "not positive semi-definite.* -1"),
        (check_covariance, np.ones((2, 3)), "shape"),
    ],
)
def test_faults_are_named_by_place(check, values, message):
    with pytest.raises(InputError, match=f"^name.*{message}"):
        check(values, "name")


def test_counts_may_coincide_only_where_chance_explains_it():
    rng = np.random.default_rng(2)
    few = rng.poisson(3, (200, 3))
    assert len(np.unique(few, axis=0)) < len(few)
    assert np.array_equal(check_simulations(few, "name"), few)
    with pytest.raises(InputError, match="identical"):
        check_simulations(rng.poisson(10, (20, 48))[[*range(20), 3]], "name")


def test_a_diagonal_matrix_becomes_its_variances():
    assert check_covariance(np.diag([1, 2]), "name", 2).tolist() == [1, 2]


@given(size=st.integers(2, 60), count=st.integers(2, 80), seed=st.integers(0, 99))
def test_a_sample_covariance_printed_with_six_digits_passes_even_if_singular(size, count, seed):
    rng = np.random.default_rng(seed)
    exact = np.cov((rng.normal(size=(count, size)) * 10 ** rng.uniform(-12, 3, size)).T)
    printed = np.char.mod("%.5e", exact).astype(float)
    assert np.allclose(check_covariance(printed, "name", size), exact, rtol=1e-5, atol=0)
