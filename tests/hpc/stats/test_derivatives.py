import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cmabc_hpc.stats.derivatives import differentiate, drive
from cmabc_hpc.stats.priors import Prior
from support import run_job, summary

X = np.linspace(0.1, 4, 30)


def slopes_of(function, at, lower, upper):
    calls = differentiate(np.array([at]), Prior.uniform([lower], [upper]))
    return drive(calls, lambda theta: function(theta[:, :1]))[0]


@given(st.floats(0.5, 9))
def test_the_slope_does_not_depend_on_the_priors_width(decades):
    found = slopes_of(lambda tau: np.exp(-X / tau), 1.0, 0.1, 10**decades)
    assert found == pytest.approx(X * np.exp(-X), abs=2e-4)


def test_an_odd_function_is_not_taken_for_a_line():
    assert slopes_of(lambda a: np.tanh(a * X), 0.0, -1e4, 1e4) == pytest.approx(X, rel=1e-3)


def test_a_model_that_jitters_gets_longer_steps():
    rng = np.random.default_rng(1)
    found = slopes_of(lambda a: a * X * (1 + 3e-3 * rng.standard_normal((len(a), len(X)))), 1.0, 0, 2)
    # The step is at least 0.028, so the jitter is at most 0.003 sqrt(2) / 0.055 = 8% a point.
    assert np.mean(found / X) == pytest.approx(1, abs=4 * 0.08 / np.sqrt(len(X)))
    assert np.std(found / X) < 0.12


def test_single_precision_and_a_hole_nearby_do_no_harm():
    def model(a):
        return np.where(a < 1.001, (a**2 * X).astype(np.float32), np.nan)

    assert slopes_of(model, 1.0, 0, 100) == pytest.approx(2 * X, rel=2e-3)


def test_a_parameter_without_effect_has_no_slope():
    assert not slopes_of(lambda a: 0 * a + X, 1.0, 0, 2).any()


@pytest.mark.parametrize(
    "data", ["[parameters.tau]\ntruth = 1", '[data]\nobserved = "y.txt"\n[parameters.tau]']
)
def test_fisher_errors_under_a_very_wide_prior_are_the_exact_ones(tmp_path, data):
    np.savetxt(tmp_path / "y.txt", np.exp(-X))
    np.savetxt(tmp_path / "variances.txt", np.full(len(X), 1e-3))
    (tmp_path / "model.py").write_text(
        "import numpy as np\ndef mean(theta): return np.exp(-np.linspace(0.1, 4, 30) / theta[0])"
    )
    (tmp_path / "study.toml").write_text(
        'model = {kind = "python", function = "model.py:mean"}\ncovariance.truth = "variances.txt"\n'
        f'study = {{methods = "fisher", n_s = 2}}\n{data}\nmin = 0.1\nmax = 1e6\n'
    )
    run_job("study.toml", "--out", "out", cwd=tmp_path)
    [row] = [row for row in summary(tmp_path / "out") if row["distance"] == "true"]
    assert row["se"] == pytest.approx(np.sqrt(1e-3 / np.sum((X * np.exp(-X)) ** 2)), rel=1e-3)
