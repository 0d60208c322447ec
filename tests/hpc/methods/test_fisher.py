import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cmabc_hpc.core.errors import InputError
from cmabc_hpc.core.streams import stream
from cmabc_hpc.methods import fisher
from cmabc_hpc.methods.precision import invert_estimate
from cmabc_hpc.stats.covariances import Estimate
from likelihood_support import dense_precision, integrate_on_grid, problem_of, run_method
from support import run_job, summary


def errors(record):
    return np.sqrt(np.diag(record["parameter_covariance"]))


@pytest.mark.parametrize(
    ("preset", "settings", "expected"),
    [
        ("affine", [], [0.001414, 0.08165]),
        ("quadratic", ["covariance.truth=gaussian"], [0.00071, 0.00194]),
        ("quadratic", ["covariance.ssc_diagonal_excess=0"], [0.00077, 0.00383]),
        ("quadratic", [], [0.00117, 0.00488]),
    ],
)
def test_errors_with_the_true_precision(preset, settings, expected):
    [record] = run_method(problem_of(preset, *settings), "fisher", distance="true", replicate=0).values()
    assert errors(record) == pytest.approx(expected, rel=0.03)


@given(p=st.integers(1, 8), n_s=st.integers(2, 14))
def test_an_estimate_is_inverted_exactly_when_it_can_be(p, n_s):
    simulations = stream(p, n_s).standard_normal((n_s, p)) * np.geomspace(1e-12, 1e3, p)
    precision = invert_estimate(Estimate.from_simulations(simulations))
    assert (precision is None) == (n_s <= p)
    if precision:
        assert np.allclose(np.cov(precision.apply(simulations).T), np.eye(p), atol=1e-7)


def test_dependent_data_points_make_an_estimate_singular():
    simulations = stream(1).standard_normal((50, 3))
    assert invert_estimate(Estimate.from_simulations(np.c_[simulations, simulations.sum(axis=1)])) is None


def test_each_precision_matches_dense_algebra_from_its_least_n_s():
    problem = problem_of("quadratic", "study.n_s=[2, 10, 11, 12, 13, 40]", "study.replicates=1")
    slopes = problem.model.jacobian(problem.parameters.truth)
    for key, record in run_method(problem, "fisher").items():
        if key.n_s < {"true": 0, "biased": 11, "debiased": 13}[key.distance]:
            assert record == {"stop_reason": "not computable", "warnings": ""}
            continue
        precision = dense_precision(problem, key)
        covariance = np.linalg.inv(slopes @ precision @ slopes.T)
        step = covariance @ slopes @ precision @ (problem.observation(key.dataset) - problem.true_mean)
        assert record["parameter_covariance"] == pytest.approx(covariance, rel=1e-6, abs=0)
        assert record["centre"] - problem.parameters.truth == pytest.approx(step, rel=1e-6)


def test_a_normal_prior_and_a_derived_parameter():
    prior = ["parameters.A.prior=normal", "parameters.A.mean=0.82", "parameters.A.sd=0.004"]
    problem = problem_of("quadratic", *prior, 'derived.product="t * A"')
    [(key, record)] = run_method(problem, "fisher", distance="true", replicate=0).items()
    theta, weights = integrate_on_grid(problem, key)
    theta = problem.parameters.with_derived(theta)
    assert errors(record) == pytest.approx(np.sqrt(np.diag(np.cov(theta.T, aweights=weights))), rel=0.02)
    assert np.all(np.abs(record["centre"] - weights @ theta) < 0.05 * errors(record))


def test_a_real_observation_is_linearised_at_its_best_fit(tmp_path):
    far = np.array([0.25, 0.705])
    np.savetxt(tmp_path / "y.txt", problem_of("quadratic").model.mean(far[None])[0])
    problem = problem_of("quadratic", f"data.observed={tmp_path}/y.txt")
    [(key, record)] = run_method(problem, "fisher", distance="true", replicate=0).items()
    slopes = problem.model.jacobian(far)
    assert record["centre"] == pytest.approx(far, rel=1e-5)
    assert np.linalg.inv(record["parameter_covariance"]) == pytest.approx(
        slopes @ dense_precision(problem, key) @ slopes.T, rel=1e-3
    )
    assert "A crosses the prior's edge" in record["warnings"]


def python_study(folder, model):
    (folder / "m.py").write_text(
        "import numpy as np\n"
        "def mean(theta): return theta.sum() * np.arange(1.0, 4.0)\n"
        "def draw(theta, rng): return mean(theta) + rng.standard_normal(3)\n"
    )
    np.savetxt(folder / "c.txt", np.eye(3))
    box = "{min = 0, max = 1, truth = 0.5}"
    (folder / "s.toml").write_text(
        f'parameters = {{u = {box}, v = {box}}}\n[model]\nkind = "python"\n{model}'
    )
    return str(folder / "s.toml")


def test_degenerate_parameters_are_not_computable(tmp_path):
    study = python_study(tmp_path, 'function = "m.py:mean"\n[covariance]\ntruth = "c.txt"\n[study]\nn_s = 9')
    records = run_method(problem_of(study), "fisher").values()
    assert {record["stop_reason"] for record in records} == {"not computable"}
    assert all("do not constrain every parameter" in record["warnings"] for record in records)


def test_a_simulator_is_refused(tmp_path):
    with pytest.raises(InputError, match="needs a mean and a covariance"):
        fisher.plan(problem_of(python_study(tmp_path, 'simulator = "m.py:draw"')), "fisher")


def test_a_job_stores_runs_whose_spread_matches_the_prediction(tmp_path):
    from cmabc_analysis import open_result

    settings = {"study.methods": "fisher", "study.n_s": [5, 20], "study.replicates": 400}
    run_job("quadratic", "--out", tmp_path / "out", settings=settings)
    rows = {(r["distance"], r["n_s"]): r for r in summary(tmp_path / "out") if r["parameter"] == "t"}
    arrays = open_result(tmp_path / "out").arrays("fisher")
    predicted = arrays["sd_var_taylor_joachimi/gaussian+ssc"][list(arrays["n_s"]).index(20), 0]
    # The variance is a chi-square with 11 degrees of freedom, whose kurtosis is 3 + 12/11.
    assert rows["debiased", 20]["sd_var"] == pytest.approx(predicted, rel=4 * np.sqrt((2 + 12 / 11) / 1600))
    assert rows["true", None]["coverage68"] == pytest.approx(0.68, abs=4 * np.sqrt(0.68 * 0.32 / 400))
    assert rows["debiased", 5]["se"] is None
