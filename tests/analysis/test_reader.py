"""One small real job, read in every way that the manual offers."""

import csv
import itertools
import re

import numpy as np
import pytest

from cmabc_analysis import ResultError, open_result
from cmabc_hpc.app.study import load_study
from problem_support import ready_problem
from support import ROOT, run_analysis, run_job, summary

SETTINGS = {
    "study.n_s": [2, 30],
    "study.replicates": 6,
    "abc.min_acceptance": 0.1,
    "calibrated.particles": 100,
}
KEYS = """method covariance distance n_s parameter truth replicates mean se sd_var scatter coverage68 coverage95
width68 draws model_calls iterations"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("job") / "out"
    printed = run_job("quadratic", "--out", path, settings=SETTINGS).stdout
    assert (
        "in 68%" in printed and str(path) in printed and "Quote abc-calibrated" in " ".join(printed.split())
    )
    return path


def test_every_iteration_is_stored(folder):
    for run in open_result(folder).runs(method="abc"):
        populations = run.populations()
        assert run.stop_reason == "min_acceptance" and run.draws == sum(each.draws for each in populations)
        assert [100 / each.draws <= 0.1 for each in populations] == [False] * (len(populations) - 1) + [True]
        for before, after in itertools.pairwise(populations):
            assert (
                after.distances.max() <= after.threshold == pytest.approx(np.quantile(before.distances, 0.75))
            )
            assert after.weights.sum() == pytest.approx(1)
        np.testing.assert_array_equal(run.samples, populations[-1].particles)


def test_the_stored_data_are_those_that_the_runs_were_given(folder):
    problem = ready_problem(load_study("quadratic", [f"{key}={value}" for key, value in SETTINGS.items()]))
    for key in problem.datasets():
        dataset = open_result(folder).dataset(*key)
        np.testing.assert_array_equal(dataset.observation, problem.observation(key))
        np.testing.assert_allclose(dataset.covariance(), np.cov(problem.simulations(key).T), rtol=1e-8)


def test_the_summary_follows_from_the_samples(folder):
    rows = summary(folder)
    assert len(rows) == 8 and all(set(KEYS.split()) <= set(row) for row in rows)
    for row in rows:
        runs, column = (
            open_result(folder).runs(method=row["method"], n_s=row["n_s"]),
            "tA".index(row["parameter"]),
        )
        samples = [(run.samples[:, column], run.weights) for run in runs]
        means = [np.average(values, weights=weights) for values, weights in samples]
        variances = np.array([np.cov(values, aweights=weights, bias=True) for values, weights in samples])
        ranks = np.array([weights[values < row["truth"]].sum() for values, weights in samples])
        assert (row["mean"], row["scatter"]) == pytest.approx((np.mean(means), np.std(means, ddof=1)))
        assert row["se"] == pytest.approx(np.sqrt(variances).mean())
        assert row["sd_var"] == pytest.approx(variances.std(ddof=1), rel=1e-9, abs=0)
        # Interpolation moves a limit by up to one particle.
        assert np.mean(abs(ranks - 0.5) < 0.32) <= row["coverage68"] <= np.mean(abs(ranks - 0.5) < 0.36)


def test_the_csv_holds_the_samples_exactly_and_overwrites_nothing_else(folder, tmp_path):
    run_analysis("export", folder, "--format", "csv", "--to", tmp_path / "s.csv")
    header, *rows = csv.reader((tmp_path / "s.csv").read_text().splitlines())
    assert ",".join(header) == "method,covariance,distance,n_s,replicate,weight,t,A"
    expected = np.vstack([np.column_stack([run.weights, run.samples]) for run in open_result(folder).runs()])
    np.testing.assert_array_equal(np.array(rows)[:, 5:].astype(float), expected)
    (tmp_path / "mine.csv").write_text("precious")
    run_analysis("export", folder, "--format", "csv", "--to", tmp_path / "mine.csv", status=2)
    assert (tmp_path / "mine.csv").read_text() == "precious"


def test_the_manuals_h5py_recipe_reads_a_run(folder):
    recipe = re.search(r"```python\n(.*?)```", (ROOT / "docs" / "results.md").read_text(), re.DOTALL)[1]
    names = {}
    exec(recipe.replace("results/lensing", str(folder)), names)
    run = open_result(folder).runs(method="abc", n_s=2, replicate=0)[0]
    np.testing.assert_array_equal(names["particles"][-1], run.populations()[-1].particles)


def test_a_wrong_folder_or_choice_is_explained(folder):
    assert f"Did you mean: {folder}?" in run_analysis("summary", folder.parent, status=2).stderr
    assert "there is no folder" in run_analysis("summary", folder / "absent", status=2).stderr
    with pytest.raises(ResultError, match="cannot be chosen by ns"):
        open_result(folder).runs(ns=2)
