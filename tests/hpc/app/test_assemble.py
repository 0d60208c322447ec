import re

import numpy as np
import pytest

from cmabc_hpc import InputError
from cmabc_hpc.app.assemble import build_problem
from cmabc_hpc.app.batch.inference import plan_study
from cmabc_hpc.app.study import load_study
from cmabc_hpc.methods.problem import DatasetKey
from problem_support import ready_problem

SMALL = ["model.points=4", "study.n_s=3", "study.replicates=6"]


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    np.save("sims.npy", rng.standard_normal((6, 4)))
    np.save("long.npy", rng.standard_normal(5))
    np.save("y.npy", rng.standard_normal(4))
    np.save("singular.npy", np.ones((4, 4)))


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["data.observed=long.npy"], "has 5 values, but the model gives 4"),
        (["covariance.simulations=sims.npy", "study.n_s=6"], "has 6, and one of them plays the observation"),
        (["covariance.guide=singular.npy"], "is singular. If it comes from theory"),
        (["covariance.truth=gaussian+ssc"], "this model has no 'gaussian+ssc' covariance"),
        (["covariance.truth=published"], "needs a SACC or twopoint"),
        (["parameters.c.fixed=1"], "the affine model has no such one"),
        (["parameters.b=false"], "needs [parameters.b]"),
        (["abc.distance=mahalanobis"], 'singular: it takes 5. Use abc.distance = "inverse-variance"'),
        (["abc.distance=acf"], "needs evenly spaced x"),
    ],
)
def test_what_does_not_fit_together_is_refused_before_any_work(overrides, message):
    with pytest.raises(InputError, match=re.escape(message)):
        plan_study(build_problem(load_study("affine", [*SMALL, *overrides])))


def test_each_simulation_is_observed_once_and_never_enters_its_own_estimate():
    problem = ready_problem(load_study("affine", [*SMALL, "covariance.simulations=sims.npy"]))
    observed = [problem.observation(key)[0] for key in problem.datasets()]
    assert sorted(observed) == sorted(np.load("sims.npy")[:, 0])
    for key, value in zip(problem.datasets(), observed, strict=True):
        assert len({value, *problem.simulations(key)[:, 0]}) == 4


def test_mocks_have_the_true_mean_and_variance_and_one_observation_for_all_n_s():
    problem = ready_problem(load_study("affine", ["study.n_s=[2,40]"]))
    few, many = DatasetKey("gaussian", 2, 0), DatasetKey("gaussian", 40, 0)
    np.testing.assert_array_equal(problem.observation(few), problem.observation(many))
    for noise in (problem.observation(few) - problem.model.x, problem.simulations(many) - problem.model.x):
        assert np.mean(noise**2) == pytest.approx(5, rel=4 * np.sqrt(2 / noise.size))
