import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cmabc_hpc.app.study import load_study, study_from_table
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.models.base import Model
from problem_support import ready_problem


def model_of(*overrides):
    return ready_problem(load_study("quadratic", overrides)).model


def formula(t, amplitude, ell):
    x = np.log10(ell)
    return 10 ** (2 * np.log10(amplitude) - 5.95 - 0.176 * (x - 6.05 * t) ** 2 - x)


@pytest.fixture(scope="module")
def model():
    return model_of()


@given(t=st.floats(0.2, 0.4), amplitude=st.floats(0.7, 0.9))
def test_the_mean_is_the_papers_formula(model, t, amplitude):
    expected = formula(t, amplitude, np.linspace(25, 4000, 10))
    np.testing.assert_allclose(model.mean(np.array([[t, amplitude]]))[0], expected, rtol=1e-12)


@pytest.mark.parametrize("overrides", [[], ["survey.bands=true"]])
def test_the_derivatives_match_differences(overrides):
    model, theta = model_of(*overrides), np.array([0.33, 0.75])
    np.testing.assert_allclose(model.jacobian(theta), Model.jacobian(model, theta), rtol=1e-5)


def test_a_band_is_the_mean_over_its_modes():
    model, ell = model_of("survey.bands=true", "survey.ell=[30, 500, 3000]"), np.arange(30, 500)
    expected = np.average(formula(0.3, 0.8, ell), weights=2 * ell + 1)
    assert model.mean(np.array([[0.3, 0.8]]))[0, 0] / expected == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize(
    ("name", "excess", "expected"),
    [
        ("gaussian", 0, [0.00071, 0.00194]),
        ("gaussian+ssc", 0, [0.00077, 0.00383]),
        ("gaussian+ssc", 0.75, [0.00117, 0.00488]),
    ],
)
def test_fisher_errors_match_an_independent_calculation(name, excess, expected):
    model = model_of(f"covariance.ssc_diagonal_excess={excess}")
    slopes = model.covariance(name).whiten(model.jacobian(model.parameters.fiducial))
    np.testing.assert_allclose(np.sqrt(np.diag(np.linalg.inv(slopes @ slopes.T))), expected, atol=6e-6)


def table_with(parameters):
    return {
        "model": {"kind": "quadratic"},
        "parameters": parameters,
        "covariance": {"truth": "gaussian"},
        "study": {"n_s": 5},
    }


def test_parameters_can_be_fixed_or_come_in_any_order(model):
    free = {"min": 0.1, "max": 0.9, "truth": 0.5}
    expected = model.mean(np.array([[0.3, 0.8]]))
    for parameters, theta in [
        ({"A": free, "t": free}, [0.8, 0.3]),
        ({"A": {"fixed": 0.8}, "t": free}, [0.3]),
    ]:
        other = ready_problem(study_from_table(table_with(parameters))).model
        np.testing.assert_allclose(other.mean(np.array([theta])), expected, rtol=1e-13)
        assert other.jacobian(np.array(theta)).shape == (len(theta), 10)


@pytest.mark.parametrize(
    ("override", "message"), [("parameters.A.min=-1", "above 0"), ("survey.bins=2", "one redshift bin")]
)
def test_what_the_model_cannot_do_is_refused(override, message):
    with pytest.raises(InputError, match=message):
        model_of(override)
