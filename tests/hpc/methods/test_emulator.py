"""`emulator = true` on functions whose calls are counted, against exact posteriors."""

import numpy as np
import pytest

from cmabc_analysis import open_result
from cmabc_hpc import InputError, infer
from cmabc_hpc.app.study import study_from_table
from cmabc_hpc.methods.emulator import runs
from support import run_job

X = np.linspace(0, 1, 30)
WAVES = np.cos(np.pi * np.arange(8)[:, None] * X)
BOX = {"a": (-1, 1), "b": (-1, 1)}
NOISE = 0.1

pytestmark = pytest.mark.filterwarnings("ignore:separate points", "ignore:with fewer than")


def curved(theta):
    return np.exp(theta[..., :1] * X) + np.sin(theta[..., 1:]) * WAVES[2]


def unequal_modes(theta):
    return theta[..., :1] ** 2 + theta[..., 1:] * WAVES[1] + 0.02 * theta[..., :1] * WAVES[2]


def counting(function, calls):
    return lambda theta: (calls.append(theta), function(theta))[1]


def mocks(function, truth, count=11):
    observed, *others = function(np.array(truth)) + np.random.default_rng(3).normal(0, NOISE, (count, len(X)))
    return observed, np.array(others)


def exact_chances(function, observed, values):
    """The exact posterior's probability that `a` is below each of `values`."""
    edges = np.linspace(-1, 1, 801)
    grid = np.stack(np.meshgrid(*2 * [(edges[1:] + edges[:-1]) / 2], indexing="ij"), axis=-1)
    logs = -0.5 * np.array([np.sum((function(row) - observed) ** 2, axis=1) for row in grid]) / NOISE**2
    marginal = np.exp(logs - logs.max()).sum(axis=1)
    return np.interp(values, edges[1:], marginal.cumsum() / marginal.sum())


@pytest.mark.parametrize("function", [curved, unequal_modes])
def test_a_few_dozen_calls_give_the_exact_posterior(function):
    calls, (observed, _) = [], mocks(function, [0.6, 0.3])
    found = infer(
        observed, None, counting(function, calls), BOX, covariance=np.full(30, NOISE**2), emulator=True
    )
    assert found.model_calls == len(calls) <= 60
    # 4,000 effective samples fix a probability to 0.008.
    ends = [*found.interval("a"), found.median("a")]
    np.testing.assert_allclose(exact_chances(function, observed, ends), [0.16, 0.84, 0.5], atol=0.03)


def test_a_second_sign_is_found_among_eight_parameters():
    def model(theta):
        return np.append(0.3 * theta[0] ** 2, np.exp(theta[1:])) @ WAVES

    observed, simulations = mocks(model, [0.7] + [0.1] * 7)
    found = infer(observed, simulations, model, {f"p{i}": (-1, 1) for i in range(8)}, emulator=True)
    assert found.model_calls < 300 and found.weights @ (found["p0"] < 0) == pytest.approx(0.5, abs=0.1)


@pytest.mark.parametrize(("n_s", "method"), [(2, "abc-calibrated"), (5, "abc-calibrated"), (10, "abc")])
@pytest.mark.filterwarnings("ignore:two simulations")
def test_the_tails_agree_with_a_direct_run(n_s, method):
    observed, simulations = mocks(curved, [0.2, 0.3], n_s + 1)
    settings = {"particles": 2000} | ({"max_draws": 200_000} if method == "abc" else {})
    options = {"vectorized": True, "method": method, "settings": settings}
    direct, emulated = (
        infer(observed, simulations, curved, BOX, emulator=on, **options) for on in (False, True)
    )
    assert emulated.model_calls < 120
    # Two runs of 1,000 effective particles differ by 0.01 in a probability of 0.05.
    chances = [direct.weights @ (direct[name] < end) for name in BOX for end in emulated.interval(name, 0.9)]
    np.testing.assert_allclose(chances, [0.05, 0.95] * 2, atol=0.03)


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        (lambda t: curved(t) * (np.nan if t[0] > 0.21 else 1), "where the model has no value"),
        (lambda t: curved(t) + 0.02 * (t[0] > 0.2), "too quickly or too roughly"),
    ],
)
def test_what_cannot_be_emulated_gets_the_direct_run_and_a_warning(model, reason):
    calls, (observed, simulations) = [], mocks(curved, [0.2, 0.3])
    with pytest.warns(UserWarning, match=f"emulator was given up.*{reason}"):
        found = infer(observed, simulations, counting(model, calls), BOX, emulator=True)
    np.testing.assert_array_equal(found.samples, infer(observed, simulations, model, BOX).samples)
    assert found.model_calls == len(calls)


def test_a_region_without_values_far_from_the_data_does_no_harm():
    observed, simulations = mocks(curved, [0.2, 0.3])
    found = infer(
        observed, simulations, lambda t: curved(t) * (np.nan if t[0] < -0.4 else 1), BOX, emulator=True
    )
    assert found.model_calls < 80 and not found.warnings


def test_a_run_that_the_emulator_cannot_vouch_for_calls_the_model(monkeypatch):
    monkeypatch.setattr(runs, "_DOUBTFUL", 0)
    observed, simulations = mocks(curved, [0.2, 0.3])
    found = infer(observed, simulations, curved, BOX, emulator=True)
    np.testing.assert_array_equal(found.samples, infer(observed, simulations, curved, BOX).samples)


def test_a_simulator_has_no_emulator(tmp_path):
    (tmp_path / "model.py").touch()
    with pytest.raises(InputError, match="noise cannot be emulated"):
        study_from_table(
            {"model": {"kind": "python", "simulator": "model.py:draw", "emulator": True}}, base=tmp_path
        )


MODEL = """
import os, time
from pathlib import Path
import numpy as np

HERE, X = Path(__file__).parent, np.linspace(0, 1, 30)
SCALE = np.loadtxt(HERE / "scale.txt")

def mean(theta):
    time.sleep(float(os.environ.get("SLEEP", 0)))
    if (HERE / "calls").stat().st_size >= int(os.environ.get("FAIL_AFTER", 10**9)):
        raise MemoryError
    with open(HERE / "calls", "a") as log:
        log.write(".")
    return SCALE * np.exp(theta[0] * X) + np.sin(theta[1]) * np.cos(2 * np.pi * X)
"""

STUDY = """
model = { kind = "python", function = "model.py:mean", emulator = true }
parameters = { a = { min = -1, max = 1 }, b = { min = -1, max = 1 } }
data.observed = "observed.txt"
covariance.simulations = "simulations.npy"
"""


@pytest.fixture
def job(tmp_path):
    """Runs the study into a folder, and returns the model's calls and what the job printed."""
    observed, simulations = mocks(curved, [0.2, 0.3], 21)
    (tmp_path / "model.py").write_text(MODEL)
    (tmp_path / "study.toml").write_text(STUDY)
    (tmp_path / "scale.txt").write_text("1")
    np.savetxt(tmp_path / "observed.txt", observed)
    np.save(tmp_path / "simulations.npy", simulations[:10])
    np.save(tmp_path / "others.npy", simulations[10:])

    def run(out, *words, cache="cache", env=None, **options):
        (tmp_path / "calls").write_text("")
        env = {"CMABC_CACHE": str(tmp_path / cache), **(env or {})}
        done = run_job("study.toml", "--out", out, *words, cwd=tmp_path, env=env, **options)
        return len((tmp_path / "calls").read_text()), done.stdout + done.stderr

    return run


def samples(folder):
    return open_result(folder).runs()[0].samples


@pytest.mark.slow
def test_calls_are_reused_by_a_resume_and_the_numbers_do_not_depend_on_ranks(job, tmp_path):
    whole, _ = job("whole")
    job("broken", cache="second", env={"FAIL_AFTER": "12"}, status=1)
    rest, _ = job("broken", cache="second", ranks=3)
    # Each job makes two calls for its fingerprint, and a resumed one repeats two stored calls.
    assert rest == whole - 12 + 4
    np.testing.assert_array_equal(samples(tmp_path / "broken"), samples(tmp_path / "whole"))
    assert job("again", ranks=2)[0] == 4
    np.testing.assert_array_equal(samples(tmp_path / "again"), samples(tmp_path / "whole"))


@pytest.mark.slow
def test_other_simulations_reuse_the_calls_unless_the_model_has_changed(job, tmp_path):
    whole, _ = job("first")
    calls, text = job("other", settings={"covariance.simulations": "others.npy"})
    assert calls < 0.6 * whole and "of an earlier study" in text
    (tmp_path / "scale.txt").write_text("1.05")
    calls, text = job("changed")
    assert calls > 0.8 * whole and "of an earlier study" not in text
    assert (
        np.median(samples(tmp_path / "changed")[:, 0]) < np.median(samples(tmp_path / "first")[:, 0]) - 0.03
    )


@pytest.mark.slow
def test_mocks_with_truths_from_the_prior_share_one_emulator_and_cover(job, tmp_path):
    np.savetxt(tmp_path / "noise.txt", np.full(30, NOISE**2))
    design = 'covariance.truth = "noise.txt"\nstudy = { n_s = 10, replicates = 60, truths = "prior" }'
    (tmp_path / "study.toml").write_text(STUDY[: STUDY.index("data.observed")] + design)
    assert job("out")[0] < 150
    result = open_result(tmp_path / "out")
    chances = np.array(
        [run.weights @ (run.samples < list(result.truth_of(run).values())) for run in result.runs()]
    )
    # 120 intervals fix the share to 0.043. Widths that were out by a factor of 2 would give 0.38 or 0.95.
    assert np.mean(np.abs(chances - 0.5) < 0.34) == pytest.approx(0.68, abs=0.13)


@pytest.mark.slow
def test_a_slow_model_gets_advice_from_a_dry_run_and_from_init(job, tmp_path):
    slow, direct = {"SLEEP": "0.11"}, {"model.emulator": False}
    assert "set emulator = true" in job("out", "--dry-run", settings=direct, env=slow)[1]
    assert "set emulator = true" not in job("out", "--dry-run", settings=direct)[1]
    assert "emulator: about 50 calls" in job("out", "--dry-run", env=slow)[1]
    words = "init --observed observed.txt --simulations simulations.npy --model model.py:mean"
    made = run_job(*words.split(), "--parameter", "a=-1:1", "--parameter", "b=-1:1", cwd=tmp_path, env=slow)
    assert "set emulator = true" in made.stderr
