"""Multivariate normal priors, from the study's table to draws, densities and Fisher errors."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from cmabc_hpc.app.study import study_from_table
from cmabc_hpc.core.errors import InputError
from likelihood_support import run_method
from problem_support import ready_problem

COVARIANCE = np.array([[0.04, -0.012], [-0.012, 0.01]])
WIDE = {"min": -3, "max": 3, "truth": 0}


def study_with(a=WIDE, b=WIDE, base=None, **joint):
    table = {
        "model": {"kind": "affine", "points": 5, "half_range": 1},
        "parameters": {"a": a, "b": b},
        "joint_priors": {
            "both": {"parameters": ["b", "a"], "mean": [0.5, 0], "covariance": COVARIANCE.tolist()} | joint
        },
        "study": {"n_s": 2},
    }
    return study_from_table(table, **({"base": base} if base else {}))


def test_draws_and_density_are_those_of_the_cut_normal():
    prior = study_with(a={"min": 0, "max": 3}).parameters.prior
    theta = prior.draw(20_000, rng=np.random.default_rng(1))
    assert prior.contains(theta).all()
    # a is half-normal, and b follows it with the slope -1.2.
    mean = 0.1 * np.sqrt(2 / np.pi)
    assert theta.mean(axis=0) == pytest.approx([mean, 0.5 - 1.2 * mean], abs=4 * 0.2 / np.sqrt(len(theta)))
    exact = stats.multivariate_normal([0.5, 0], COVARIANCE).logpdf(theta[:5, ::-1]) + np.log(2)
    assert prior.log_density(theta[:5]) == pytest.approx(exact, abs=0.04)


@given(st.lists(st.floats(0.001, 0.999), min_size=2, max_size=2))
def test_the_unit_cube_maps_there_and_back(unit):
    prior = study_with().parameters.prior
    assert prior.to_unit(prior.from_unit(np.array([unit])))[0] == pytest.approx(unit)


def test_a_fixed_member_conditions_the_others():
    prior = study_with(a={"fixed": 0.1}).parameters.prior
    assert prior.centre == pytest.approx([0.5 - 0.12])
    assert prior.precision[0] == pytest.approx([1 / (0.04 - 0.012**2 / 0.01)])


def test_fisher_errors_include_the_correlation(tmp_path):
    np.savetxt(tmp_path / "prior.txt", COVARIANCE)
    problem = ready_problem(study_with(base=tmp_path, covariance="prior.txt"))
    [record] = run_method(problem, "fisher", distance="true").values()
    design = np.array([problem.model.x, np.ones(5)])
    expected = np.linalg.inv(design @ design.T / 5 + np.linalg.inv(COVARIANCE[::-1, ::-1]))
    assert record["parameter_covariance"] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"mean": [0]}, "one for each of b, a"),
        ({"parameters": ["a", "c"]}, r"no \[parameters.c\]"),
        ({"parameters": ["a", "a"]}, "twice"),
        ({"covariance": [1, 1]}, "2 rows of 2"),
        ({"covariance": [[1, 0], [0.5, 1]]}, "not symmetric"),
        ({"covariance": [[1, 2], [2, 1]]}, "not positive definite"),
        ({"mean": [30, 0]}, "inside its parameters' min and max"),
        ({"a": WIDE | {"prior": "normal", "mean": 0, "sd": 1}}, "has a normal prior"),
    ],
)
def test_slips_are_refused(changes, words):
    with pytest.raises(InputError, match=words):
        study_with(**changes)
