"""The ensemble sampler against posteriors that are known exactly."""

import numpy as np
import pytest
from scipy import stats

from cmabc_hpc.core.errors import ModelError
from cmabc_hpc.samplers.ensemble.sampler import sample_posterior
from cmabc_hpc.samplers.ensemble.settings import LikelihoodSettings
from cmabc_hpc.stats.priors import JointNormal, Prior

EFFECTIVE = 2000


def sampled(log_likelihood, prior, **settings):
    settings = LikelihoodSettings(effective=EFFECTIVE, **settings)
    return sample_posterior(log_likelihood, prior, settings, rng=np.random.default_rng(3))


def assert_moments(theta, mean, sd):
    assert np.abs((theta.mean(axis=0) - mean) / sd).max() < 4 / np.sqrt(EFFECTIVE)
    assert np.abs(theta.std(axis=0) / sd - 1).max() < 4 / np.sqrt(2 * EFFECTIVE)


def test_a_linear_model_with_flat_normal_and_joint_priors():
    slopes = np.random.default_rng(1).normal(size=(6, 4)) * np.array([[50], [1], [1], [1], [1], [1]])
    joint = JointNormal(np.array([4, 2, 3]), np.array([0.3, 0, -0.2]), 0.25 * (0.2 * np.eye(3) + 0.8))
    prior = Prior.of([-1e3, -1e3, *[-5] * 4], [1e3, 1e3, *[5] * 4], {5: (0.5, 0.3)}, (joint,))
    precision, shift = slopes @ slopes.T + np.diag([0, 0, 0, 0, 0, 0.3**-2]), np.r_[np.zeros(5), 0.5 / 0.3**2]
    precision[np.ix_(joint.indices, joint.indices)] += np.linalg.inv(joint.covariance)
    shift[joint.indices] += np.linalg.solve(joint.covariance, joint.mean)
    found = sampled(lambda theta: -((theta @ slopes) ** 2).sum(axis=1) / 2, prior)
    assert found.is_converged
    assert_moments(found.theta, np.linalg.solve(precision, shift), np.sqrt(np.diag(np.linalg.inv(precision))))


def test_an_edge_a_hole_and_a_parameter_without_effect():
    def log_likelihood(theta):
        return np.where(theta[:, 0] > 1, np.nan, -(theta[:, 0] ** 2) / 2)

    exact = stats.truncnorm(-0.5, 1)
    found = sampled(log_likelihood, Prior.uniform([-0.5, 2], [9, 3]))
    assert_moments(found.theta, [exact.mean(), 2.5], [exact.std(), 12**-0.5])


def test_narrow_modes_get_their_shares():
    centres, shares = np.array([[-6, -6], [5, 7], [6, -5]]), np.array([0.6, 0.3, 0.1])

    def log_likelihood(theta):
        return np.logaddexp.reduce(
            np.log(shares) - ((theta[:, None] - centres) ** 2).sum(axis=2) / 0.005, axis=1
        )

    theta = sampled(log_likelihood, Prior.uniform([-10, -10], [10, 10])).theta
    found = (np.linalg.norm(theta[:, None] - centres, axis=2) < 1).mean(axis=0)
    assert np.abs((found - shares) / np.sqrt(shares * (1 - shares) / EFFECTIVE)).max() < 4


def test_a_curved_ridge():
    def log_likelihood(theta):
        return -(theta[:, 0] ** 2) / 2 - (theta[:, 1] - theta[:, 0] ** 2) ** 2 / (2 * 0.3**2)

    theta = sampled(log_likelihood, Prior.uniform([-8, -5], [8, 70])).theta
    assert_moments(np.column_stack([theta[:, 0], theta[:, 1] - theta[:, 0] ** 2]), 0, np.array([1, 0.3]))


def test_a_budget_that_is_too_small_is_not_called_converged():
    assert not sampled(
        lambda theta: -1e12 * theta[:, 0] ** 2, Prior.uniform([-1], [1]), max_calls=3000
    ).is_converged


def test_a_model_without_any_value_is_named():
    with pytest.raises(ModelError, match="NaN"):
        sampled(lambda theta: np.full(len(theta), np.nan), Prior.uniform([0], [1]))
