"""Mocks that each draw their truth from the prior."""

import numpy as np
import pytest
from scipy import stats

from cmabc_hpc.core.errors import InputError
from cmabc_hpc.methods.problem import DatasetKey
from likelihood_support import problem_of, run_method

SETTINGS = ("study.truths=prior", "model.points=20", "study.replicates=200")


def test_truths_follow_the_prior_and_observations_follow_them():
    problem = problem_of("affine", *SETTINGS)
    keys = [DatasetKey("gaussian", 5, replicate) for replicate in range(200)]
    truths = np.array([problem.truth(key) for key in keys])
    assert stats.kstest(truths[:, 0], stats.uniform(-2, 6).cdf).pvalue > 1e-3
    noise = np.array([problem.observation(key) for key in keys]) - problem.model.mean(truths)
    assert noise.var() == pytest.approx(5, rel=4 * np.sqrt(2 / noise.size))
    assert np.array_equal(problem.observation(keys[3]), problem.observation(keys[3]._replace(n_s=2)))


def test_fisher_intervals_are_centred_on_each_mocks_own_truth():
    problem = problem_of("quadratic", "study.truths=prior", "study.replicates=40", "study.n_s=2")
    pulls = [
        (record["centre"] - problem.truth(key.dataset)) / np.sqrt(np.diag(record["parameter_covariance"]))
        for key, record in run_method(problem, "fisher", distance="true").items()
    ]
    assert np.std(pulls, axis=0) == pytest.approx([1, 1], abs=4 / np.sqrt(2 * 40))


def test_an_observation_is_not_replaced_in_silence(tmp_path):
    np.savetxt(tmp_path / "y.txt", np.arange(20.0))
    with pytest.raises(InputError, match=r"Remove data\.observed"):
        problem_of("affine", *SETTINGS, f"data.observed={tmp_path / 'y.txt'}")
