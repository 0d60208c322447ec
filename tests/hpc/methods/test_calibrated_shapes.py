"""Posteriors of awkward shapes, failed runs, and the rounds that a run takes."""

from dataclasses import replace

import numpy as np
import pytest

from cmabc_hpc import infer
from cmabc_hpc.app.study import load_study
from cmabc_hpc.methods import calibrated
from cmabc_hpc.methods.scheduling.shared_runs import complete
from cmabc_hpc.samplers.pmc.records import finished_record, start_run, unfinished_record
from pmc_support import assert_distributed, finished_run, grid_cdf
from problem_support import ready_problem

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

X = np.linspace(0, 1, 12)
BUMP = np.exp(-12 * (X - 0.5) ** 2)
SD = 0.25


def simulations(mean, count=200, sd=SD):
    """Their sample covariance is exact if they outnumber the points."""
    noise = np.random.default_rng(0).standard_normal((count, len(X)))
    noise -= noise.mean(axis=0)
    if count > len(X):
        noise = np.linalg.qr(noise).Q * np.sqrt(count - 1)
    return mean + sd * noise


def posterior_of(function, box, truth, **options):
    def model(theta):
        return function(*theta.T[:, :, None])

    mean = model(np.array([truth], float))[0]
    priors = dict(zip("abcdefgh", box, strict=False))
    return infer(mean, simulations(mean), model, priors, vectorized=True, **options), mean


SHAPES = {
    "false matches": (lambda a, b: 2 * np.sin(9 * a * X) + b, [(0.2, 4), (-1, 3)], [1.3, 1]),
    "unequal modes": (lambda a, b: np.maximum(a, -3 * a) * BUMP + b, [(-3, 3), (-1, 3)], [2, 1]),
    "a phase that wraps": (lambda a, b: b * np.sin(6 * X + a), [(0, 2 * np.pi), (0, 3)], [0.05, 1]),
    "a ring": (lambda a, b: 2 * np.hypot(a, b) * BUMP, [(-2, 2), (-2, 2)], [1, 0]),
    "a long tail": (lambda a, b: 0.3 * np.log(a) * BUMP + b, [(0.01, 40), (-1, 3)], [2, 1]),
    "a faint line": (lambda a, b: b * np.exp(-60 * (X - a) ** 2), [(0, 1), (0, 3)], [0.3, 0.5]),
    "a void": (lambda a, b: a * BUMP + np.where(a * b < 1.9, np.nan, b), [(0, 5), (-1, 3)], [2, 1]),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_an_awkward_posterior_matches_integration_on_a_grid(shape):
    function, box, truth = SHAPES[shape]
    posterior, observed = posterior_of(function, box, truth)
    a, b = np.linspace(*box[0], 801), np.linspace(*box[1], 161)
    squares = np.sum((function(a[:, None, None], b[:, None]) - observed) ** 2, axis=2) / SD**2
    density = np.nan_to_num(np.exp(-squares / 2))
    assert_distributed(posterior["a"], posterior.weights, grid_cdf(a, np.trapezoid(density, axis=1)))
    assert_distributed(posterior["b"], posterior.weights, grid_cdf(b, np.trapezoid(density, axis=0)))
    is_split = shape in ("unequal modes", "a phase that wraps")
    assert (
        any("separate points" in text for text in posterior.warnings) == is_split or shape == "a faint line"
    )


def test_eight_modes_get_an_eighth_each_and_no_word_of_the_edge():
    posterior, _ = posterior_of(
        lambda a, b, c, d: a**2 * BUMP + b**2 + 2 * c**2 * X + d * np.sin(9 * X),
        [(-3, 3)] * 4,
        [2, 1.5, 1.5, 0],
    )
    shares = np.bincount((posterior.samples[:, :3] > 0) @ [1, 2, 4], posterior.weights, 8)
    assert abs(shares - 1 / 8).max() < 4 * np.sqrt(posterior.weights @ posterior.weights / 8)
    assert not any("edge" in text for text in posterior.warnings)


def test_a_decay_time_is_found_under_a_very_wide_prior():
    posterior, _ = posterior_of(lambda a, b: 5 * np.exp(-4 * X / a) + b, [(0.01, 1e4), (-1, 1)], [1, 0])
    assert not posterior.unusable
    assert posterior.median("a") == pytest.approx(1, abs=0.05)


def test_the_edge_is_blamed_only_where_it_cuts_what_the_data_constrain():
    posterior, _ = posterior_of(
        lambda a, b, c: a * BUMP + b + 0.05 * c * X, [(2, 5), (-1, 3), (0, 1)], [2, 1, 1]
    )
    assert [text.split()[3] for text in posterior.warnings if "edge" in text] == ["a"]


@pytest.mark.parametrize(
    ("method", "settings"),
    [
        ("abc", {"regression": True, "distance": "parameter", "max_iterations": 6}),
        ("abc-calibrated", {"proposal": "population", "particles": 200, "tolerance": 1.0}),
    ],
)
def test_the_regression_moves_no_particle_to_where_the_model_has_no_value(method, settings):
    posterior, _ = posterior_of(*SHAPES["a void"][:2], [2.2, 1.0], method=method, settings=settings)
    assert (posterior["a"] * posterior["b"]).min() >= 1.9


def test_a_gross_misfit_is_unusable_and_ends_at_once():
    priors = {"a": (0, 5), "b": (-1, 3)}
    posterior = infer(BUMP + 3 * np.sin(40 * X), simulations(BUMP, 10), lambda t: t[0] * BUMP + t[1], priors)
    assert "misses the data" in posterior.unusable
    assert posterior.model_calls < 3000


def test_a_run_goes_on_until_its_sample_is_effective_and_is_unusable_if_it_may_not():
    problem = ready_problem(load_study("quadratic", ["study.n_s=5", "calibrated.particles=400"]))
    sampler = complete(
        calibrated.set_up(problem, calibrated.plan(problem, "abc-calibrated")[0]), problem.model
    )
    # A model that has drifted from its surrogate by two standard deviations gives very uneven weights.
    step = 2 * sampler.modes[0].coordinates.steps[0]
    mean, problem.model.mean = problem.model.mean, lambda theta: mean(theta + step)
    sampler.first_threshold = 100.0
    weights = finished_record(finished_run(sampler, problem.model), problem.model)["sample_weights"]
    assert 1 / (weights @ weights) >= 200
    sampler.settings, step = replace(sampler.settings, max_iterations=1), 4 * step
    sampler.first_threshold = 1e30
    assert "collapsed" in finished_record(finished_run(sampler, problem.model), problem.model)["unusable"]


class TestAGuideThatFollowsTheSignal:
    """The noise is 10% of the signal, which is 1 in the simulations and 2 in the data."""

    def half_width(self, simulated, **options):
        posterior = infer(
            2 + 0 * X,
            simulated,
            lambda t: t[0] + 0 * X,
            {"a": (0.1, 5)},
            guide=lambda t: t[0] ** 2 + 0 * X,
            **options,
        )
        is_unplaced = any("mean does not tell" in text for text in posterior.warnings)
        return np.ptp(posterior.interval("a")) / 2 / (0.1 / np.sqrt(len(X))), is_unplaced

    def test_carries_the_noise_from_the_simulations_mean(self):
        assert self.half_width(simulations(1, sd=0.1)) == (pytest.approx(2, rel=0.12), False)

    def test_carries_it_from_a_stated_point(self):
        found = self.half_width(simulations(0, sd=0.1), simulated_at={"a": 0.5})
        assert found == (pytest.approx(4, rel=0.12), False)

    @pytest.mark.parametrize("mean", [0, 0.01])
    def test_leaves_noise_without_its_mean_alone_and_warns(self, mean):
        assert self.half_width(simulations(mean, sd=0.1)) == (pytest.approx(1, rel=0.12), True)


def test_a_run_saved_with_other_proposals_starts_afresh():
    problem = ready_problem(load_study("quadratic", ["study.n_s=5", "calibrated.particles=100"]))
    problem.model.block_size = 0
    key = calibrated.plan(problem, "abc-calibrated")[0]
    sampler, model = complete(calibrated.set_up(problem, key), problem.model), problem.model
    begun = start_run(sampler, model)
    begun.advance(model, deadline=0)
    saved = unfinished_record(begun)
    older = {name: value for name, value in saved.items() if name not in ("edition", "pending_reason")}
    runs = [start_run(sampler, model, each) for each in (None, saved, older)]
    assert [run.tried for run in runs] == [0, 1, 0]
    for run in runs:
        run.advance(model)
        np.testing.assert_array_equal(*(finished_record(each, model)["samples"] for each in (run, runs[0])))
