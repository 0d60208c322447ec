import itertools

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from cmabc_hpc.emulation.polynomial import Monomials, choose_terms, fit


@given(st.lists(st.tuples(*[st.integers(0, 3)] * 3), min_size=1, max_size=4))
def test_monomials_are_products_of_powers(tops):
    terms = {term for top in tops for term in itertools.product(*(range(power + 1) for power in top))}
    exponents = np.array(sorted(terms, key=lambda term: term[::-1]))
    x = np.random.default_rng(0).uniform(-1, 1, (3, 7))
    np.testing.assert_allclose(Monomials(exponents)(x), (x ** exponents[:, :, None]).prod(axis=1))


def test_the_fit_spends_its_terms_where_the_function_varies():
    def function(x):
        return np.column_stack([np.exp(2 * x[0] + 0.1 * x[1]), np.sin(x[0] + 0.5) + x[2]])

    rng = np.random.default_rng(1)
    x, fresh = rng.uniform(-1, 1, (2, 5, 300))
    exponents, error = choose_terms(x, function(x), np.ones(300), 1e-5)
    residuals = Monomials(exponents)(fresh).T @ fit(exponents, x, function(x), np.ones(300)) - function(fresh)
    assert len(exponents) < 50
    assert error <= 1e-5
    assert np.sqrt((residuals**2).sum(axis=1).mean()) < 3e-5


def test_the_fit_does_not_follow_noise():
    rng = np.random.default_rng(2)
    x = rng.uniform(-1, 1, (2, 200))
    exponents, error = choose_terms(x, (x[0] + rng.normal(0, 0.01, 200))[:, None], np.ones(200), 1e-6)
    assert len(exponents) < 12
    assert abs(error / 0.01 - 1) < 4 / np.sqrt(2 * 200)
