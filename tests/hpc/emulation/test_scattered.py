import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cmabc_hpc.emulation.scattered import Recipe, best_recipe, fit

NODES = np.random.default_rng(1).uniform([0.1, 0.5], [0.5, 1.1], (40, 2))
INSIDE = np.random.default_rng(2).uniform([0.15, 0.6], [0.45, 1.0], (200, 2))


def spectrum(points):
    omega_m, sigma_8 = points.T[:, :, None]
    return sigma_8 ** np.linspace(2, 3, 6) * omega_m ** np.linspace(1.5, 1, 6)


@given(dimensions=st.integers(1, 4), degree=st.integers(1, 3), seed=st.integers(0, 99))
def test_a_polynomial_is_recovered_whatever_the_units(dimensions, degree, seed):
    rng = np.random.default_rng(seed)
    points, units = rng.normal(size=(70, dimensions)), 10.0 ** rng.integers(-9, 9, dimensions)
    values = (1 + points @ rng.normal(size=(dimensions, 3))) ** degree
    found = fit(points[:60] * units, values[:60], Recipe(degree))
    assert np.allclose(found(points[60:] * units), values[60:], atol=1e-7)


@pytest.mark.parametrize("recipe", [Recipe(2), Recipe(3, logarithmic=True)])
def test_the_leave_one_out_error_is_that_of_refitting(recipe):
    values = spectrum(NODES)
    refitted = [
        fit(np.delete(NODES, i, 0), np.delete(values, i, 0), recipe)(NODES[[i]])[0] for i in range(40)
    ]
    assert np.allclose(fit(NODES, values, recipe).errors, refitted - values, atol=1e-12)


def test_the_leave_one_out_error_of_a_process_is_that_of_solving_again():
    values = spectrum(NODES)
    found = fit(NODES, values, Recipe(1, length=1.0, nugget=1e-3))
    kernel = np.exp(-0.5 * ((found.nodes[:, None] - found.nodes) ** 2).sum(axis=2))
    basis = np.column_stack([np.ones(40), NODES])
    system = np.block([[kernel + 1e-3 * np.eye(40), basis], [basis.T, np.zeros((3, 3))]])
    weights = np.linalg.solve(system[1:, 1:], np.vstack([values[1:], np.zeros((3, 6))]))
    assert np.allclose(found.errors[0], system[0, 1:] @ weights - values[0], atol=1e-10)


def test_exact_means_are_followed_closely_and_noisy_ones_are_smoothed():
    def error(values):
        found = fit(NODES, values, best_recipe(NODES, values))
        return np.sqrt(np.mean((found(INSIDE) / spectrum(INSIDE) - 1) ** 2))

    assert error(spectrum(NODES)) < 1e-3
    # Passing through every node would leave all of the 3% noise; ten terms from 40 nodes leave about half.
    assert error(spectrum(NODES) * np.random.default_rng(3).normal(1, 0.03, (40, 6))) < 0.02
    assert best_recipe(NODES, NODES @ np.ones((2, 3))) == Recipe(1)


def test_nodes_that_determine_no_fit():
    assert fit(NODES[:6], spectrum(NODES[:6]), Recipe(2)) is None
    assert fit(NODES[:, [0, 0]], spectrum(NODES), Recipe(1)) is None
