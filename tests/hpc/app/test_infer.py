import re
import sys

import numpy as np
import pytest
from scipy import stats

import cmabc_analysis
import cmabc_hpc
from cmabc_hpc import InputError, Posterior, infer, infer_study
from support import ROOT, run, run_job

X = np.linspace(-1, 1, 12)
NOISE = 0.1 * np.random.default_rng(0).standard_normal((31, len(X)))
ARGUMENTS = {
    "observed": 2 * X + 1 + NOISE[0],
    "simulations": NOISE[1:7],
    "model": lambda theta: theta[0] * X + theta[1],
    "priors": {"a": (-5, 5), "b": (-5, 5)},
}


def test_the_posterior_gives_the_exact_interval_of_a_derived_parameter():
    posterior = infer(**ARGUMENTS, derived={"total": "a + b"}, settings={"particles": np.int64(2000)})
    total = np.linalg.pinv([X, X**0]).sum(axis=1)
    exact = stats.t(5, ARGUMENTS["observed"] @ total, (NOISE[1:7] @ total).std(ddof=1))
    lower, upper = posterior.interval("total", 0.9)
    for level, value in [(0.05, lower), (0.5, posterior.median("total")), (0.95, upper)]:
        error = np.sqrt(level * (1 - level) * posterior.weights @ posterior.weights)
        assert exact.cdf(value) == pytest.approx(level, abs=4 * error)
    assert posterior.names == ("a", "b", "total") and repr(posterior).count("(68%)") == 3


def test_calls_are_counted_and_the_seed_decides():
    calls = []

    def counted(theta):
        calls.append(theta)
        return ARGUMENTS["model"](theta)

    first = infer(**ARGUMENTS | {"model": counted})
    # The model's fingerprint takes two calls.
    assert len(calls) == first.model_calls + 2
    assert (first.samples == infer(**ARGUMENTS).samples).all()
    assert (first.samples != infer(**ARGUMENTS, seed=2).samples).any()


def test_the_papers_method_warns_of_its_error_bars():
    with pytest.warns(UserWarning, match="Quote abc-calibrated"):
        posterior = infer(**ARGUMENTS, method="abc", settings={"particles": 100, "min_acceptance": 0.1})
    # The least-squares fit has a standard error of 0.1 / |X|, and the median of ABC lies well within that.
    fit = ARGUMENTS["observed"] @ X / (X @ X)
    assert posterior.median("a") == pytest.approx(fit, abs=2 * 0.1 / np.linalg.norm(X))


def test_the_likelihood_with_a_joint_prior_gives_the_exact_posterior():
    covariance = 0.01 * 0.6 ** abs(np.subtract.outer(np.arange(12), np.arange(12)))
    prior = {
        "parameters": ("b", "a"),
        "mean": np.array([1.1, 1.9]),
        "covariance": [[0.002, 0.003], [0.003, 0.008]],
    }
    design = np.array([X**0, X])
    data_precision, prior_precision = design @ np.linalg.inv(covariance), np.linalg.inv(prior["covariance"])
    exact = np.linalg.inv(data_precision @ design.T + prior_precision)
    centre = exact @ (data_precision @ ARGUMENTS["observed"] + prior_precision @ prior["mean"])
    posterior = infer(
        **ARGUMENTS | {"simulations": None},
        covariance=covariance,
        joint_priors=prior,
        settings={"effective": 400},
    )
    for name, mean, sd in zip("ba", centre, np.sqrt(np.diag(exact)), strict=True):
        # A 16% quantile of 400 samples is uncertain by 0.075 standard deviations.
        assert posterior.interval(name) == pytest.approx((mean - sd, mean + sd), abs=0.3 * sd)
    assert np.array_equal(posterior.joint("b", "a").weights, posterior.weights)


def test_a_simulator_needs_no_simulations():
    def draw(theta, rng):
        return rng.normal(theta[0], 0.5, 4)

    settings = {"particles": 200, "min_acceptance": 0.1, "distance": "inverse-variance", "regression": True}
    posterior = infer(np.full(4, 1.0), simulator=draw, priors={"mu": (-2, 4)}, settings=settings)
    assert posterior.interval("mu") == pytest.approx((0.75, 1.25), abs=0.12)


def test_a_guide_that_is_a_function_is_asked_where_the_simulations_were_made():
    asked = []

    def guide(theta):
        asked.append(theta.tolist())
        return 1 + X**2

    varying = infer(**ARGUMENTS, guide=guide, simulated_at=[1.5, 0.5])
    assert asked[0] == [1.5, 0.5]
    assert varying.interval("a") == pytest.approx(infer(**ARGUMENTS, guide=1 + X**2).interval("a"), abs=0.02)


def test_a_preset_gives_the_run_that_the_command_line_stores(tmp_path):
    run_job("quadratic", "--out", tmp_path, settings={"study.n_s": [3, 5], "study.replicates": 2, "seed": 7})
    stored = Posterior.load(tmp_path, n_s=3, replicate=1)
    assert np.array_equal(infer_study("quadratic", {"seed": 7}, n_s=3, replicate=1).samples, stored.samples)
    assert "abc-calibrated, n_s = 5:" in Posterior.load(tmp_path)._repr_html_()
    with pytest.raises(InputError, match=r"n_s = 4\. There are: 3, 5"):
        Posterior.load(tmp_path, n_s=4)
    with pytest.raises(InputError, match="holds a job's results"):
        stored.save(tmp_path)


def test_arrays_stand_for_a_studys_files(tmp_path):
    (tmp_path / "line.py").write_text(
        "import numpy as np\ndef mean(t): return t[0] * np.linspace(-1, 1, 12) + t[1]"
    )
    (study := tmp_path / "line.toml").write_text('[model]\nkind = "python"\nfunction = "line.py:mean"')
    changes = {
        "parameters": {name: {"min": -5, "max": np.float32(5)} for name in "ab"},
        "data": {"observed": ARGUMENTS["observed"]},
        "covariance.simulations": list(ARGUMENTS["simulations"]),
    }
    assert np.array_equal(infer_study(study, changes).samples, infer(**ARGUMENTS).samples)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"simulations": NOISE[1:7].T}, "Pass simulations.T"),
        ({"simulations": NOISE[:1]}, "simulations"),
        ({"observed": np.full(12, np.nan)}, "observed"),
        ({"priors": [(0, 1)]}, "priors must map"),
        ({"priors": {"a": (1, 0), "b": (0, 1)}}, "must be less than max"),
        ({"priors": {"a": 1.0}}, "must be (min, max)"),
        ({"model": "model.py"}, "must be a function"),
        ({"model": lambda theta: X[:5]}, "returned shape (5,)"),
        ({"guide": np.ones(5)}, "guide"),
        ({"guide": np.ones((12, 12))}, "guide is singular"),
        ({"guide": NOISE[1:7].var(axis=0)}, "made from these 6 simulations"),
        ({"guide": lambda theta: np.ones(5)}, "the guide at a = 0.0, b = 0.0"),
        ({"observed": np.column_stack([X, X])}, "observed[:, 1]"),
        ({"simulations": lambda theta, rng: X}, "simulator=draw"),
        ({"simulations": None}, "the noise is missing"),
        ({"simulator": lambda theta, rng: X}, "Leave out simulations"),
        ({"method": "likelihood"}, "give covariance="),
        ({"covariance": np.ones(12)}, "A rough covariance goes in guide="),
        ({"simulated_at": [1.0]}, "one value for each of a, b"),
        ({"workers": 0}, "must be a number of processes"),
        ({"method": "calibrated"}, "Did you mean 'abc-calibrated'?"),
        ({"settings": {"particle": 9}}, "Did you mean 'particles'?"),
    ],
)
def test_bad_arguments_are_named(change, message):
    with pytest.raises(InputError, match=re.escape(message)):
        infer(**ARGUMENTS | change)


def test_a_notebook_needs_no_mpi_and_leaves_no_files(tmp_path):
    script = """
import sys, numpy as np, cmabc_hpc
noise = np.random.default_rng(0).standard_normal((6, 4))
cmabc_hpc.infer(noise[0], noise[1:], lambda theta: theta[0] * np.ones(4), {"a": (-9, 9)})
print(*{"mpi4py", "pyccl", "healpy", "matplotlib", "astropy", "stan"} & set(sys.modules))
"""
    assert run([sys.executable, "-c", script], cwd=tmp_path).stdout.strip() == ""
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("package", [cmabc_hpc, cmabc_analysis])
def test_the_manual_lists_every_public_name(package):
    manual = (ROOT / "docs" / "api.md").read_text()
    assert [name for name in package.__all__ if f"`{name}" not in manual or not getattr(package, name)] == []
