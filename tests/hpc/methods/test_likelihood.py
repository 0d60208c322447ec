"""The "likelihood" method, and the MCMC methods for models without a Stan program."""

import numpy as np
import pytest
from scipy import stats

from cmabc_analysis import open_result
from cmabc_hpc.app.study import load_study
from cmabc_hpc.core.errors import InputError, Stopped
from cmabc_hpc.methods import likelihood, method_module, precision, run_method
from cmabc_hpc.methods.memory_job import MemoryJob
from cmabc_hpc.methods.scheduling import model_calls
from cmabc_hpc.parallel.serial import SerialPool
from likelihood_support import integrate_on_grid
from problem_support import ready_problem
from support import run_job

EFFECTIVE = 1500
STUDY = f"""
model = {{kind = "python", function = "model.py:mean", vectorized = true}}
parameters = {{a = {{min = 0, max = 3, truth = 1}}, tau = {{min = 0.2, max = 5, truth = 1}}}}
covariance.truth = "covariance.txt"
study.methods = "likelihood"
likelihood.effective = {EFFECTIVE}
"""
X = np.linspace(0, 3, 8)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "study.toml").write_text(STUDY)
    (tmp_path / "model.py").write_text(
        "import numpy as np\ndef mean(t): return t[:, :1] * np.exp(-np.linspace(0, 3, 8) / t[:, 1:])"
    )
    np.savetxt("covariance.txt", 0.01 * 0.6 ** np.abs(np.subtract.outer(range(8), range(8))))
    np.savetxt("y.txt", np.exp(-X))
    return tmp_path


def records_of(*settings, job=None):
    problem, job = ready_problem(load_study("study.toml", settings)), job or MemoryJob(SerialPool())
    [name] = problem.study.study.methods
    run_method(problem, name, method_module(name).plan(problem, name), job)
    return problem, job.records


@pytest.mark.parametrize("method", ["likelihood", "mcmc-normal", "mcmc-t2"])
def test_the_posterior_is_that_of_a_grid(folder, method):
    problem, records = records_of(f"study.methods={method}", "study.n_s=14", "mcmc.precision=debiased")
    [(key, record)] = records.items()
    theta, weights = integrate_on_grid(problem, key)
    for grid, sample in zip(theta.T, record["samples"].T, strict=True):
        for cut in np.quantile(sample, [0.05, 0.5, 0.95]):
            step = np.diff(np.unique(grid)).mean()
            share = weights @ ((cut - grid) / step + 0.5).clip(0, 1)
            assert abs(np.mean(sample < cut) - share) < 4 * np.sqrt(share * (1 - share) / EFFECTIVE)
    assert not record["unusable"] and not record["warnings"]


def test_it_stands_beside_real_simulations_and_runs_once_for_a_real_observation(folder):
    np.savetxt("sims.txt", np.exp(-X) + 0.1 * np.random.default_rng(1).normal(size=(5, 8)))
    _, records = records_of("data.observed=y.txt", "covariance.simulations=sims.txt", "study.replicates=3")
    assert list(records) == [("likelihood", "covariance.txt", "true", 0, 0)]


def test_a_gross_misfit_is_unusable(folder):
    np.savetxt("y.txt", np.exp(-X) + (-1.0) ** np.arange(8))
    [record] = records_of("data.observed=y.txt")[1].values()
    assert "cannot reach the data" in record["unusable"]


def test_a_singular_covariance_is_refused(folder):
    np.savetxt("covariance.txt", np.ones((8, 8)))
    with pytest.raises(InputError, match="singular"):
        records_of()


def test_a_stopped_run_goes_on_from_where_it_was(folder, monkeypatch):
    monkeypatch.setattr(likelihood, "_SAVE_SECONDS", 0)
    whole, stopped = MemoryJob(SerialPool()), MemoryJob(SerialPool())
    records_of(job=whole)

    def stop():
        if stopped.pool.tasks_done > whole.pool.tasks_done // 2:
            raise Stopped("", "")

    stopped.pool.housekeeping = stop
    with pytest.raises(Stopped):
        records_of(job=stopped)
    stopped.pool = SerialPool()
    records_of(job=stopped)
    assert stopped.pool.tasks_done < whole.pool.tasks_done
    assert all(
        np.array_equal(stopped.records[key]["samples"], row["samples"]) for key, row in whole.records.items()
    )


def test_an_expensive_vectorized_model_gets_more_tasks_and_the_same_calls(folder, monkeypatch):
    model = folder / "model.py"
    model.write_text(model.read_text() + " + 1e-9 * len(t)")
    samples, tasks = [], []
    for limit in (np.inf, 0):
        monkeypatch.setattr(model_calls, "_TASK_SECONDS", limit)
        job = MemoryJob(SerialPool())
        [record] = records_of("model.block_size=10", "likelihood.effective=200", job=job)[1].values()
        samples.append(record["samples"].tobytes())
        tasks.append(job.pool.tasks_done)
    assert samples[0] == samples[1] and tasks[1] > 2 * tasks[0]


def test_samples_are_the_same_shared_among_ranks_or_whole(folder):
    run_job("study.toml", "--out", "shared", ranks=3)
    [shared] = open_result("shared").runs()
    whole = records_of("study.replicates=2")[1][("likelihood", "covariance.txt", "true", 0, 0)]
    assert np.array_equal(shared.samples, whole["samples"])
    assert open_result("shared").dataset("covariance.txt", 0, 0).observation.shape == (8,)


def test_a_real_observation_needs_no_value_at_the_fiducial_point(folder):
    with (folder / "model.py").open("a") as file:
        file.write(" + np.where(t[:, :1] > 2, np.nan, 0)")
    [record] = records_of("data.observed=y.txt", "parameters.a.truth=2.5")[1].values()
    assert np.median(record["samples"][:, 0]) == pytest.approx(1, abs=0.05)


def linear_fit(folder, *settings):
    """Return the fits of a straight line to mocks in two blocks, without their chains."""
    (folder / "model.py").write_text(
        "import numpy as np\ndef mean(t): return t[:, :1] + t[:, 1:] * np.linspace(0, 3, 8)"
    )
    problem = ready_problem(
        load_study("study.toml", ["parameters.a.min=-9", "parameters.tau.min=-9", *settings])
    )
    [name], fits = problem.study.study.methods, []
    for key in method_module(name).plan(problem, name):
        psi = precision.precisions_of(problem, (key,))[key]
        fits.append(likelihood.fit_columns(problem, key, psi, np.array([2.0, 3.0]), problem.model.mean))
    return fits


def test_the_best_fit_and_its_chi_squares_are_those_of_least_squares(folder):
    normal = "parameters.tau={min=-9, max=5, prior='normal', mean=0, sd=0.05}"
    [fit] = linear_fit(folder, "data.observed=y.txt", "data.blocks=[3, 5]", normal, "derived.total='a+tau'")
    covariance, design = np.loadtxt("covariance.txt"), np.array([np.ones(8), X])
    weighted = design @ np.linalg.inv(covariance)
    errors = np.linalg.inv(weighted @ design.T + np.diag([0, 0.05**-2]))
    best = errors @ weighted @ np.exp(-X)
    np.testing.assert_allclose(fit["best_parameters"], [*best, best.sum()], rtol=1e-4)
    residual, left = np.exp(-X) - best @ design, covariance - design.T @ errors @ design
    found = [[fit[name], *fit[f"block_{name}"]] for name in ("chi2", "chi2_freedom")]
    chances = [fit["p_value"], *fit["block_p_values"]]
    for part, chi2, freedom, chance in zip([slice(8), slice(3), slice(3, 8)], *found, chances, strict=True):
        inverse = np.linalg.inv(covariance[part, part])
        assert chi2 == pytest.approx(residual[part] @ inverse @ residual[part], rel=1e-3)
        assert freedom == pytest.approx(np.trace(inverse @ left[part, part]), abs=1e-3)
        assert chance == pytest.approx(stats.chi2.sf(chi2, freedom))
    assert 6.2 < fit["chi2_freedom"] < 6.8


@pytest.mark.parametrize("method", ["likelihood", "mcmc-normal", "mcmc-t2"])
def test_the_p_values_of_a_right_model_are_uniform(folder, method):
    settings = "study.replicates=150", "study.n_s=12", "mcmc.precision=debiased"
    fits = linear_fit(folder, f"study.methods={method}", *settings)
    assert stats.kstest([fit["p_value"] for fit in fits], "uniform").pvalue > 0.002


def test_a_run_ends_at_the_peak_itself(folder):
    _, records = records_of("data.observed=y.txt", "likelihood.effective=200")
    [record] = records.values()
    np.testing.assert_allclose(record["best_fit"], [1, 1], atol=1e-4)
    assert record["chi2"] < 1e-6 and record["best_log_likelihood"] == pytest.approx(-record["chi2"] / 2)


def test_a_peak_at_a_bound_needs_no_value_there(folder):
    with (folder / "model.py").open("a") as file:
        file.write(" + 0 / float(t[:, 0].min() - 1.1)")
    [record] = records_of(
        "data.observed=y.txt", "parameters.a={min=1.1, max=3, truth=2}", "likelihood.effective=200"
    )[1].values()
    assert record["best_fit"][0] == pytest.approx(1.1, abs=1e-4)
