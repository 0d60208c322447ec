"""Small versions of benchmarks/calibrated_survey.py."""

import importlib.util

import numpy as np
import pytest

from support import ROOT

_spec = importlib.util.spec_from_file_location(
    "calibrated_problems", ROOT / "benchmarks/calibrated_problems.py"
)
problems = importlib.util.module_from_spec(_spec)
_spec.loader.exec_module(problems)

FEW = {"particles": 200}


def assert_cover(ranks):
    """`ranks` are the levels of the smallest regions that hold the truth, one row a replicate."""
    for level in (0.68, 0.95):
        error = np.sqrt(level * (1 - level) / len(ranks))
        assert np.all(np.mean(np.array(ranks) < level, axis=0) > level - 3 * error), level


def rank(posterior, name, value):
    return abs(2 * posterior.weights @ (posterior[name] < value) - 1)


def test_twelve_curved_parameters_take_few_rounds_and_calls():
    problem, batches = problems.curved(), []
    model = problem.model
    problem.model = lambda theta: (batches.append(len(theta)), model(theta))[1]
    _, posterior = problem.replicate(10, 1)
    assert len([size for size in batches if size > 2]) <= 12
    assert posterior.model_calls < 2500
    assert 1 / (posterior.weights @ posterior.weights) > 600


@pytest.mark.parametrize("size", [30, 50])
def test_many_parameters_cost_no_weight_and_little_width(size):
    problem = problems.survey(count=size - 2)
    _, posterior = problem.replicate(100, 1)
    assert posterior.model_calls < 2500
    assert 1 / (posterior.weights @ posterior.weights) > 700
    assert np.ptp(posterior.interval("a")) / 2 == pytest.approx(problem.exact_sd, rel=0.2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "n_s", "widest"), [("plain", 3, 1.4), ("nuisance", 5, 2.0), ("survey", 10, 1.2)]
)
def test_intervals_and_regions_cover(name, n_s, widest):
    problem, ranks, widths = getattr(problems, name)(), [], []
    for seed in range(120):
        truth, posterior = problem.replicate(n_s, seed, settings=FEW)
        ranks.append([rank(posterior, "a", truth[0]), problems.region_rank(posterior, "a", "b", truth[:2])])
        widths.append(np.ptp(posterior.interval("a")) / 2 / problem.exact_sd)
    assert_cover(ranks)
    assert np.median(widths) < widest


@pytest.mark.slow
def test_parameters_near_their_bounds_leave_the_others_intervals_whole():
    problem, ranks = problems.bounded(), []
    for seed in range(120):
        truth, posterior = problem.replicate(3, seed, settings=FEW)
        ranks.append(rank(posterior, "a", truth[0]))
    assert_cover(ranks)
