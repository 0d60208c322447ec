from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import toeplitz

from cmabc_hpc.app.assemble import build_problem
from cmabc_hpc.app.study import load_study
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.methods import abc
from cmabc_hpc.methods.problem import DatasetKey
from cmabc_hpc.samplers.pmc.distances import distance_module
from cmabc_hpc.samplers.pmc.distances.acf import Autocorrelation, autocorrelation
from cmabc_hpc.samplers.pmc.distances.base import Context
from problem_support import ready_problem


@pytest.fixture(scope="module")
def context():
    problem = ready_problem(load_study("affine", ["model.points=12"]))
    key = DatasetKey("gaussian", 30, 0)
    return Context(problem, problem.observation(key), problem.estimate(key))


def measure(name, context):
    simulated = context.observation + np.random.default_rng(1).normal(0, 3, (20, 12))
    distance = distance_module(name).build(name, context)
    return simulated, distance(distance.summarise(simulated - context.observation))


@pytest.mark.parametrize(("name", "fold"), [("parameter", np.positive), ("parameter-abs", np.abs)])
def test_parameter_distances_compare_straight_line_fits(context, name, fold):
    simulated, distances = measure(name, context)
    x = context.problem.model.x
    (a, b), (a_observed, b_observed) = np.polyfit(x, simulated.T, 1), np.polyfit(x, context.observation, 1)
    np.testing.assert_allclose(distances, np.hypot(a - a_observed, fold(b) - fold(b_observed)))


@pytest.mark.parametrize("name", ["mahalanobis", "inverse-variance"])
def test_weighted_distances(context, name):
    simulated, distances = measure(name, context)
    covariance = np.cov(context.problem.simulations(DatasetKey("gaussian", 30, 0)).T)
    precision = np.linalg.inv(covariance if name == "mahalanobis" else np.diag(np.diag(covariance)))
    dy = simulated - context.observation
    np.testing.assert_allclose(distances**2, np.einsum("ni,ij,nj->n", dy, precision, dy))


@given(size=st.integers(2, 30), seed=st.integers(0, 999))
def test_autocorrelation_follows_its_definition(size, seed):
    y = 5 + np.random.default_rng(seed).standard_normal(size)
    xi = [np.mean((y[: size - t] - y[: size - t].mean()) * (y[t:] - y[t:].mean())) for t in range(size)]
    np.testing.assert_allclose(autocorrelation(y), np.array(xi) / xi[0], atol=1e-10)


@pytest.mark.parametrize("size", [10, 601])
def test_acf_distance_with_and_without_the_matrix(size):
    rng = np.random.default_rng(1)
    acf, dy = autocorrelation(rng.standard_normal(size).cumsum()), rng.standard_normal((5, size))
    np.testing.assert_allclose(Autocorrelation(acf)(dy), np.abs(np.diag(dy @ toeplitz(acf) @ dy.T)))


@pytest.mark.parametrize(
    ("study", "overrides", "message"),
    [
        ("affine", ["abc.distance=acf"], "evenly spaced"),
        ("quadratic", ["abc.distance=mahalanobis", "study.n_s=[10,40]"], "singular.*inverse-variance.*acf"),
        ("quadratic", ["abc.distance=parameter-abs"], "for the affine model"),
        ("affine", ["abc.distance=inverse-variance", "abc.regression=true"], "abc.particles = 3750"),
    ],
)
def test_refusals(study, overrides, message):
    with pytest.raises(InputError, match=message):
        abc.plan(build_problem(load_study(study, overrides)), "abc")


def test_a_point_without_scatter_is_left_out(context):
    factor = context.scatter.factor * (np.arange(12) > 0)
    _, distances = measure(
        "inverse-variance", replace(context, scatter=replace(context.scatter, factor=factor))
    )
    assert np.isfinite(distances).all()
