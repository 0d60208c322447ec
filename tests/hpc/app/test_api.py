import re
import sys

import numpy as np
import pytest
from scipy import stats

import cmabc_analysis
import cmabc_hpc
from cmabc_hpc import InputError, infer
from support import ROOT, run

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
    # The study's own probe at the prior's centre takes one call.
    assert len(calls) == first.model_calls + 1
    assert (first.samples == infer(**ARGUMENTS).samples).all()
    assert (first.samples != infer(**ARGUMENTS, seed=2).samples).any()


def test_the_papers_method_warns_of_its_error_bars():
    with pytest.warns(UserWarning, match="Quote abc-calibrated"):
        posterior = infer(**ARGUMENTS, method="abc", settings={"particles": 100, "min_acceptance": 0.1})
    assert posterior.interval("a", 0.99)[0] < 2 < posterior.interval("a", 0.99)[1]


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
        ({"guide": np.ones((12, 12))}, "np.diag(guide)"),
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
