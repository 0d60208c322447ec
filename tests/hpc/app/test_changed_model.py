"""Stored numbers belong to the model that made them."""

import math
import shutil

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cmabc_analysis import open_result
from cmabc_hpc import infer_study
from cmabc_hpc.app.cli.arguments import parse_arguments
from cmabc_hpc.app.cli.commands import run_command
from cmabc_hpc.core.errors import InputError, Stopped
from cmabc_hpc.inputs.study.parameters import parse_parameters
from cmabc_hpc.methods import likelihood
from cmabc_hpc.models.fingerprint import fixed_points
from cmabc_hpc.parallel.serial import SerialPool

#: The environment stands in for a library or a table. It sets what the tilt multiplies, whose fiducial value is 0.
MODEL = """
import os
import numpy as np
from cmabc_hpc.core.errors import Stopped
X, JITTER, calls = np.linspace(-2, 2, 5), np.random.default_rng(1), [0]

def mean(theta):
    calls[0] += 1
    if calls[0] == int(os.environ.get("STOP_AT", 0)):
        raise Stopped("", "")
    jitter = float(os.environ.get("JITTER", 0)) * JITTER.normal(size=5)
    return theta[..., :1] + theta[..., 1:] * X * float(os.environ.get("GAIN", 1)) + jitter

def simulate(theta, rng):
    return mean(theta) + rng.normal(0, 0.1, 5)
"""
STUDY = """
parameters = {level = {min = 0, max = 6}, tilt = {min = -2, max = 2}}
data.observed = "y.txt"
covariance.guide = "variances.txt"
"""
MEAN = (
    STUDY
    + """covariance.truth = "variances.txt"
model = {kind = "python", function = "model.py:mean", vectorized = true}
study.n_s = 30
calibrated.particles = 100
"""
)
SIMULATOR = (
    STUDY
    + """model = {kind = "python", simulator = "model.py:simulate"}
abc = {particles = 20, max_iterations = 3}
"""
)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in (("model.py", MODEL), ("mean.toml", MEAN), ("simulator.toml", SIMULATOR)):
        (tmp_path / name).write_text(text)
    np.savetxt("y.txt", 3 + np.linspace(-2, 2, 5))
    np.savetxt("variances.txt", np.full(5, 0.01))
    return tmp_path


def run(*settings, study="mean.toml", out="out"):
    words = [study, "--out", out, *(word for setting in settings for word in ("--set", setting))]
    run_command(parse_arguments(words), SerialPool(), math.inf)
    return open_result(out).runs()


@pytest.mark.parametrize(
    ("study", "first"), [("mean.toml", []), ("mean.toml", ["study.methods=fisher"]), ("simulator.toml", [])]
)
def test_another_model_is_refused_until_the_change_is_undone(monkeypatch, study, first):
    before = len(run(*first, study=study))
    monkeypatch.setenv("GAIN", "1.2")
    with pytest.raises(
        InputError, match=r"the model is computed differently.*a file that it reads or a library"
    ):
        run(*first, "study.replicates=2", study=study)
    monkeypatch.delenv("GAIN")
    runs = run(*first, "study.replicates=2", study=study)
    assert len(runs) == 2 * before and not any("model" in text for each in runs for text in each.warnings)


def test_a_posterior_that_was_saved_keeps_its_fingerprint(monkeypatch):
    infer_study("mean.toml").save("out")
    monkeypatch.setenv("GAIN", "1.2")
    with pytest.raises(InputError, match="the model is computed differently"):
        run("study.replicates=2")


def test_small_changes_get_a_warning_and_cannot_add_up(monkeypatch):
    run("study.methods=fisher")
    monkeypatch.setenv("GAIN", "1.005")
    assert "mixes two models" in run("study.methods=fisher", "study.replicates=2")[-1].warnings[-1]
    monkeypatch.setenv("GAIN", "1.01")
    with pytest.raises(InputError, match="the model is computed differently"):
        run("study.methods=fisher", "study.replicates=3")


def test_jitter_is_no_change_and_hides_no_large_one(monkeypatch):
    monkeypatch.setenv("JITTER", "0.003")
    run()
    assert not any(each.warnings for each in run("study.replicates=2"))
    monkeypatch.setenv("GAIN", "2")
    with pytest.raises(InputError, match="the model is computed differently"):
        run("study.replicates=3")


def test_a_folder_without_a_fingerprint_extends_and_is_checked_by_its_band(folder, monkeypatch):
    run()
    (folder / "out" / "arrays" / "fingerprint.h5").unlink()
    shutil.copytree("out", "other")
    assert not any(each.warnings for each in run("study.replicates=2"))
    monkeypatch.setenv("GAIN", "1.2")
    assert "mixes two models" in run("study.replicates=2", out="other")[-1].warnings[-1]


@pytest.mark.parametrize("gain", [1, 2])
def test_a_stopped_chain_goes_on_only_under_the_same_model(monkeypatch, capfd, gain):
    monkeypatch.setattr(likelihood, "_SAVE_SECONDS", 0)
    monkeypatch.setenv("STOP_AT", "40")
    settings = "study.methods=likelihood", "likelihood.effective=100"
    with pytest.raises(Stopped):
        run(*settings)
    assert "emcee" not in "".join(capfd.readouterr()) and open_result("out").has_arrays("likelihood")
    monkeypatch.setenv("GAIN", str(gain))
    [resumed], [whole] = run(*settings), run(*settings, out="whole")
    assert ("start again" in capfd.readouterr().err) == (gain != 1)
    assert np.array_equal(resumed.samples, whole.samples) and not resumed.warnings


@given(
    st.lists(st.tuples(st.floats(-1e3, 1e3), st.floats(1e-3, 1e3), st.floats(0, 1)), min_size=1, max_size=6)
)
def test_the_second_fixed_point_is_inside_the_prior_and_moves_every_parameter(ranges):
    tables = {
        f"p{index}": {"min": low, "max": low + width, "truth": low + share * width}
        for index, (low, width, share) in enumerate(ranges)
    }
    parameters = parse_parameters(tables, {}, lambda _: {})
    first, second = fixed_points(parameters)
    assert parameters.prior.contains(second[None]).all() and (first != second).all()
