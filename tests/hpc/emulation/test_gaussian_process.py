import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from cmabc_hpc.emulation.gaussian_process import fit_process
from cmabc_hpc.emulation.polynomial import Monomials, complete_terms

GRID = np.linspace(0, 1, 50)


def table(x):
    return np.sin(2 * x[:, :1] + 3 * GRID) + x[:, 1:2] ** 2 * GRID


def fitted(x, values):
    return fit_process(x, values, np.ones(len(x)), np.ones(values.shape[1]))


def test_nodes_in_sets_predict_between_the_sets():
    rng = np.random.default_rng(1)
    x = np.column_stack([np.repeat(np.linspace(-1, 1, 12), 8), rng.uniform(-1, 1, 96)])
    fresh = rng.uniform(-0.95, 0.95, (200, 2))
    assert np.abs(fitted(x, table(x))(fresh) - table(fresh)).max() < 1e-3


def test_constant_idle_and_repeated_variables_do_no_harm():
    def widened(x):
        return np.column_stack([x, np.full(len(x), 0.3), 5 * x[:, 0] + 1])

    x, fresh = np.split(np.random.default_rng(2).uniform(-1, 1, (200, 3)), [150])
    assert np.abs(fitted(widened(x), table(x))(widened(0.9 * fresh)) - table(0.9 * fresh)).max() < 2e-3


def test_one_node_gives_a_constant():
    x = np.array([[0.2, 0.4]])
    np.testing.assert_allclose(fitted(x, table(x))(np.zeros((3, 2))), np.repeat(table(x), 3, axis=0))


@given(st.integers(1, 4), st.integers(1, 4))
def test_complete_terms_are_every_monomial_once(variables, degree):
    exponents, x = complete_terms(variables, degree), np.array([2.0, 3, 5, 7])[:variables, None]
    expected = [powers for powers in np.ndindex((degree + 1,) * variables) if sum(powers) <= degree]
    assert sorted(Monomials(exponents)(x).ravel()) == sorted(np.prod(x.T ** np.array(expected), axis=1))
