import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cmabc_hpc.core.errors import ModelError
from cmabc_hpc.samplers.pmc.records import finished_record, start_run, unfinished_record
from cmabc_hpc.samplers.pmc.sampler import Trial, try_proposals
from pmc_support import FunctionModel, WhiteNoiseSampler, finished_run

BOX = [{"min": -1, "max": 8}, {"min": -8, "max": 8}]


def record_of(function, block_size=4096, sampler=WhiteNoiseSampler, **options):
    model = FunctionModel(function, BOX, block_size)
    return finished_record(finished_run(sampler([0, 0], **{"particles": 50} | options), model), model)


def half_nan(theta):
    return np.where(theta[:, 1:] > 0, [np.nan, np.inf], theta)


@pytest.mark.parametrize("kernel", ["gaussian", "local"])
@settings(max_examples=8)
@given(seed=st.integers(0, 999))
def test_any_split_of_the_proposals_and_any_resumption_give_the_same_bits(kernel, seed):
    options = {"particles": 20, "max_iterations": 6, "regression": True, "kernel": kernel}
    model, rng = FunctionModel(half_nan, BOX, block_size=0), np.random.default_rng(seed)
    sampler = WhiteNoiseSampler([0, 0], **options)
    run = start_run(sampler, model)
    while not run.stop_reason:
        stop = run.tried + int(rng.choice([1, 7, 150]))
        run.absorb(model, try_proposals(model, sampler, run.iteration, run.tried, stop))
        if not run.stop_reason and rng.random() < 0.3:
            run = start_run(sampler, model, unfinished_record(run))
    np.testing.assert_equal(finished_record(run, model), record_of(half_nan, 0, **options))


def test_thresholds_are_quantiles_and_the_run_ends_at_the_acceptance():
    record = record_of(lambda theta: theta, min_acceptance=0.05)
    distances = record["distances"].reshape(-1, 50)
    np.testing.assert_allclose(record["thresholds"][1:], np.quantile(distances[:-1], 0.75, axis=1))
    assert (distances.max(axis=1) <= record["thresholds"]).all()
    acceptance = 50 / record["iteration_draws"]
    assert acceptance[0] == 0.5
    assert acceptance[-1] <= 0.05 < acceptance[:-1].min()
    assert record["stop_reason"] == "min_acceptance"
    assert record["draws"] == record["iteration_draws"].sum()


@pytest.mark.parametrize("block_size", [0, 64])
def test_the_budget_holds_inside_an_iteration_and_calls_are_counted(block_size):
    rows = []
    record = record_of(lambda theta: rows.append(len(theta)) or theta, block_size, max_draws=1234)
    assert record["stop_reason"] == "max_draws"
    assert record["iteration_draws"].sum() <= record["draws"] == 1234
    assert record["model_calls"] == sum(rows) - 1  # One call sized the model.
    assert "abc.max_draws ended the run" in record["warnings"]


def test_invalid_output_is_rejected_and_counted():
    record = record_of(half_nan, max_iterations=5)
    assert (record["particles"][:, 1] <= 0).all()
    assert np.isfinite(record["thresholds"]).all()
    # Half of the prior is invalid, so 100 valid draws take a negative binomial number of others.
    assert abs(record["iteration_draws"][0] - 200) < 4 * np.sqrt(200)
    assert record["iteration_draws"][0] - 100 < record["invalid"] < record["draws"]
    assert "NaN or infinite" in record["warnings"]


def test_a_model_that_is_never_valid_stops_the_run():
    with pytest.raises(ModelError, match="NaN or infinite values in all"):
        record_of(lambda theta: theta * np.nan)


def test_too_few_valid_draws_give_no_posterior():
    record = record_of(half_nan, max_draws=110)
    assert "samples" not in record
    assert "no posterior" in record["warnings"]


def test_tolerance_stops_the_run_early():
    record = record_of(lambda theta: theta, tolerance=1.0)
    assert record["stop_reason"] == "tolerance"
    assert record["thresholds"][-1] <= 1 < record["thresholds"][-2]


def test_tied_distances_still_bring_the_threshold_down():
    class Counts(WhiteNoiseSampler):
        def trial(self, *arguments, rng):
            theta, residuals, distances, log_weights = super().trial(*arguments, rng=rng)
            return Trial(theta, residuals, np.floor(distances), log_weights)

    record = record_of(lambda theta: theta, sampler=Counts)
    assert record["stop_reason"] == "threshold"
    assert record["thresholds"][-1] == 0
    assert (np.diff(record["thresholds"]) < 0).all()


def test_warnings_of_the_prior_edge_and_of_few_effective_particles():
    assert record_of(lambda theta: theta - [4, 0], particles=200)["warnings"] == ""
    assert "p0 lies against the prior's edge" in record_of(lambda theta: theta + np.array([2, 0]))["warnings"]
    assert "effective sample size is low" in record_of(lambda theta: theta, particles=4)["warnings"]
