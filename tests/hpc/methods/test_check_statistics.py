"""The noise of the check's mocks, its verdict, and its test of agreement."""

import numpy as np
import pytest
from scipy import stats

from check_support import COVARIANCE, PARAMETERS, least_p_value, write_study
from cmabc_analysis.posterior.statistics import LEVELS
from cmabc_hpc.app.study import load_study
from cmabc_hpc.methods.check.coverage import judge_coverage
from cmabc_hpc.methods.check.mocks import Mocks
from cmabc_hpc.methods.check.noise import most_real_noise
from problem_support import ready_problem


def noise_of(folder, **options):
    problem = ready_problem(load_study(str(write_study(folder, np.random.default_rng(2), **options))))
    return problem, most_real_noise(problem, next(problem.datasets()))


def test_a_held_out_simulation_is_scaled_and_never_meets_its_group(tmp_path):
    problem, noise = noise_of(tmp_path, n_s=60, groups=3, scale=0.25)
    real = problem.data.simulations
    scaled = 0.5 * (real - real.mean(axis=0)) * np.sqrt(20 / 19)
    rows = [np.isclose(scaled, noise.draw(mock)).all(axis=1).nonzero()[0].item() for mock in range(60)]
    assert sorted(rows) == list(range(60))
    for mock, row in enumerate(rows):
        assert np.array_equal(noise.simulations(mock), real[np.arange(60) // 3 != row // 3])
    assert noise.trials(1000) == pytest.approx(20) and noise.trials(1) == 1


def test_few_simulations_give_draws_of_full_rank_with_their_variances_and_groups(tmp_path):
    problem, noise = noise_of(tmp_path, n_s=16, groups=2, scale=0.25)
    draws = np.array([noise.draw(mock) for mock in range(1000)])
    assert np.linalg.matrix_rank(draws) == len(COVARIANCE.values)
    expected = problem.estimate(next(problem.datasets())).variances
    assert draws.var(axis=0) == pytest.approx(expected, rel=4 * np.sqrt(2 / 1000))
    pairs = np.vstack([noise.simulations(mock) for mock in range(100)]) - problem.data.simulations.mean(
        axis=0
    )
    assert np.corrcoef(pairs[::2].ravel(), pairs[1::2].ravel())[0, 1] == pytest.approx(0.64, abs=0.15)


def verdict(rng, width=1.0, bias=0.0, centre=10.0, count=100):
    """Judge normal posteriors whose errors in `a` are not what they claim."""
    samples = np.array([centre, 2]) + rng.standard_normal((200, 2))
    medians = rng.standard_normal((count, 2)) + np.array([bias, 0])
    offsets = np.outer(stats.norm.ppf(LEVELS), [width, 1])
    rows = [{"truth": np.zeros(2), "quantiles": median + offsets} for median in medians]
    return judge_coverage(Mocks(rows, count, ""), PARAMETERS, samples, np.full(200, 1 / 200))


def test_right_intervals_seldom_fail_and_halved_ones_do():
    rng = np.random.default_rng(3)
    assert sum(verdict(rng).fails for _ in range(100)) <= 2
    assert all(verdict(rng, width=0.5).arrays["fails"][0] for _ in range(10))
    assert not verdict(rng, width=0.95, count=20_000).fails


def test_misses_on_one_side_fail_unless_a_bound_explains_them():
    rng = np.random.default_rng(4)
    assert verdict(rng, bias=1.5).fails
    near_bound = verdict(rng, bias=1.5, centre=1)
    assert not near_bound.fails and near_bound.arrays["one_sided"].tolist() == [True, False]
    assert verdict(rng, width=0.3, centre=1).fails and verdict(rng, bias=3, centre=1).fails


def test_mostly_unusable_mocks_fail():
    found = judge_coverage(Mocks([{"unusable": "no."}] * 3, 0, ""), PARAMETERS, np.eye(2), np.full(2, 0.5))
    assert found.fails and "3 of 3 mocks" in found.sentences[0]


def test_a_probe_that_is_four_error_bars_off_is_found():
    rng = np.random.default_rng(5)
    # The rate is about 0.85.
    assert sum(least_p_value(10, rng, shift=4) < 0.05 for _ in range(30)) >= 20


@pytest.mark.slow
def test_correlated_probes_raise_false_alarms_at_the_stated_rate():
    rng = np.random.default_rng(6)
    chances = np.array([least_p_value(10, rng) for _ in range(400)])
    for level in (0.05, 0.2):
        assert np.mean(chances < level) == pytest.approx(level, abs=3 * np.sqrt(level * (1 - level) / 400))
