"""What the standard library's pipelines do, each on a toy pipeline whose posterior is known on a grid."""

import json
from importlib.util import find_spec

import numpy as np
import pytest

from cmabc_analysis import open_result
from cmabc_hpc import ModelError, infer_study
from cmabc_hpc.app.assemble import build_problem, prepare_problem
from cmabc_hpc.app.study import load_study
from cmabc_hpc.parallel.serial import SerialPool
from support import run_analysis, run_job

pytestmark = [pytest.mark.slow, pytest.mark.skipif(not find_spec("cosmosis"), reason="needs CosmoSIS")]

X = np.linspace(1, 3, 10)
DATA, NOISE = 0.8 * X + 0.3, 0.1

MODULE = f"""import numpy as np
X = np.linspace(1, 3, 10)
DATA, COVARIANCE = 0.8 * X + 0.3, {NOISE}**2 * np.eye(10)

def gaussian(block, name, theory, data, covariance, extra=0):
    theory, data, covariance = np.atleast_1d(theory), np.atleast_1d(data), np.atleast_2d(covariance)
    inverse = np.linalg.inv(covariance + extra)
    for key, value in dict(theory=theory, data=data, covariance=covariance, inverse_covariance=inverse).items():
        block["data_vector", name + "_" + key] = value
    block["likelihoods", name + "_like"] = -0.5 * (theory - data) @ inverse @ (theory - data)

def setup(options):
    return {{}}

def execute(block, memory):
    a, omega_m = block["cosmos", "a"], block["cosmos", "omega_m"]
    theory = a * X + omega_m
"""
SURVEY = 'gaussian(block, "survey", theory, DATA, COVARIANCE)'


@pytest.fixture
def write(tmp_path):
    """Writes a pipeline into a folder below the study, whose module runs `lines`, and returns the study."""

    def made(
        *lines, pipeline="", runtime="", study='covariance.truth = "published"\nstudy.n_s = 2000', **model
    ):
        (folder := tmp_path / "library").mkdir(exist_ok=True)
        (folder / "toy.py").write_text(MODULE + "".join(f"    {line}\n" for line in (*lines, "return 0")))
        (folder / "values.ini").write_text("[cosmos]\na = 0.0 0.8 3.0\nomega_m = 0.0 0.3 1.0\n")
        ini = f"[runtime]\n{runtime}\n[pipeline]\nmodules = toy\nvalues = values.ini\n{pipeline}\n"
        (folder / "params.ini").write_text(f"{ini}[toy]\nfile = toy.py\n")
        keys = {"kind": "cosmosis", "pipeline": "library/params.ini"} | model
        text = "".join(f"model.{key} = {json.dumps(value)}\n" for key, value in keys.items())
        (tmp_path / "study.toml").write_text(text + study)
        return tmp_path / "study.toml"

    return made


def assert_is_exact(posterior, outside=lambda a, omega_m: 0, extra=0, data=DATA):
    """Hold the 16%, 50% and 84% points against the grid. Some 600 effective particles fix them to 0.02."""
    edges = {"a": np.linspace(0, 3, 1501), "omega_m": np.linspace(0, 1, 501)}
    a, omega_m = np.meshgrid(*((each[1:] + each[:-1]) / 2 for each in edges.values()), indexing="ij")
    residuals = a[..., None] * X + omega_m[..., None] - data
    precision = np.linalg.inv(NOISE**2 * np.eye(10) + extra)
    logs = outside(a, omega_m) - 0.5 * np.sum(residuals @ precision * residuals, axis=-1)
    density = np.exp(logs - logs.max())
    for axis, name in enumerate(edges):
        points = sorted([*posterior.interval(name), posterior.median(name)])
        chances = np.interp(points, edges[name][1:], density.sum(axis=1 - axis).cumsum() / density.sum())
        np.testing.assert_allclose(chances, [0.16, 0.5, 0.84], atol=0.06)
    assert not any("emulator" in text for text in posterior.warnings)


@pytest.mark.parametrize("emulator", [False, True])
def test_extra_output_follows_the_samples_and_serves_in_formulas(write, emulator):
    lines = 'block["cosmos", "sigma_8"] = np.exp(a) * omega_m', 'block["other", "a"] = np.array([a**2, 3.0])'
    listed = "extra_output = cosmos/sigma_8 other/a#2 cosmos/a cosmos/absent likelihoods/survey_like"
    study = write(SURVEY, *lines, pipeline=listed, emulator=emulator)
    found = infer_study(study, {"derived.twice": "2 * a_0", "study.n_s": 20})
    assert found.names == ("a", "omega_m", "sigma_8", "a_0", "a_1", "S8", "twice")
    a, omega_m = found["a"], found["omega_m"]
    for name, exact in {
        "S8": np.exp(a) * omega_m**1.5 / 0.3**0.5,
        "twice": 2 * a**2,
        "a_1": 3 + 0 * a,
    }.items():
        assert np.sqrt(np.mean((found[name] - exact) ** 2)) < 0.05 * exact.std() + 1e-9
    assert found.best_fit["twice"] == pytest.approx(
        2 * found.best_fit["a"] ** 2, abs=0.05 * found["twice"].std()
    )
    assert (found.model_calls < 100) == emulator


def test_a_result_that_was_begun_without_extra_output_is_extended_without_it(write, tmp_path):
    study = write(SURVEY, 'block["cosmos", "sigma_8"] = 2 * a', pipeline="extra_output = ${EXTRA}")
    run_job(study, "--out", tmp_path / "out", env={"EXTRA": ""})
    job = run_job(
        study, "--out", tmp_path / "out", settings={"study.replicates": 2}, env={"EXTRA": "cosmos/sigma_8"}
    )
    assert "was begun without sigma_8" in job.stderr
    assert [run.samples.shape[1] for run in open_result(tmp_path / "out").runs()] == [2, 2]


def test_mocks_and_a_fisher_matrix_have_no_value_of_an_output_but_can_be_reported(write, tmp_path):
    study = write(SURVEY, 'block["cosmos", "sigma_8"] = 2 * a', pipeline="extra_output = cosmos/sigma_8")
    design = {"study.truths": "prior", "study.replicates": 2, "study.methods": ["abc-calibrated", "fisher"]}
    run_job(study, "--out", tmp_path / "out", settings=design | {"model.emulator": True})
    assert "sigma_8" in run_analysis("summary", tmp_path / "out").stdout


@pytest.mark.parametrize(
    ("method", "sd"), [("abc-calibrated", 0.3), ("abc-calibrated", 1e3), ("likelihood", 1e3)]
)
def test_a_marginalised_template_is_known_noise(write, method, sd):
    extra = sd**2 * np.outer(X**-2, X**-2)
    line = (
        f'gaussian(block, "survey", theory, DATA + 0.3 / X**2, COVARIANCE, {sd}**2 * np.outer(X**-2, X**-2))'
    )
    found = infer_study(write(line, emulator=method == "likelihood"), method=method)
    assert_is_exact(found, extra=extra, data=DATA + 0.3 / X**2)


def test_a_known_gaussian_term_needs_no_simulations_and_keeps_its_covariance(write, tmp_path):
    outside = 'gaussian(block, "bao", [omega_m, a], [0.35, 0.8], [[1e-4, 1e-4], [1e-4, 4e-4]])'
    np.save(tmp_path / "three.npy", np.random.default_rng(0).normal(DATA, NOISE, (3, 10)))
    study = write(outside, SURVEY, known="BAO", study='covariance.simulations = "three.npy"')
    problem = prepare_problem(build_problem(load_study(str(study))), SerialPool())
    np.testing.assert_allclose(problem.data.observed, [*DATA, 0.35, 0.8])
    known = problem.noise.known.T @ problem.noise.known
    np.testing.assert_allclose(known, np.pad([[1e-4, 1e-4], [1e-4, 4e-4]], (10, 0)), atol=1e-12)
    assert np.ptp(infer_study(study).interval("omega_m")) / 2 == pytest.approx(0.0095, rel=0.2)


@pytest.mark.parametrize(
    "formula",
    [
        "7 - 0.5 * ((omega_m - 0.4) / 0.03) ** 2",
        "-900 - 0.5 * ((omega_m - 0.35) / 0.02) ** 2 - 0.5 * ((a - 0.78) / 0.01) ** 2",
        "-np.log(1 + ((a * omega_m - 0.2) / 0.02) ** 2) * 2",
    ],
)
@pytest.mark.parametrize("emulator", [False, True])
def test_a_known_term_of_any_form_multiplies_the_posterior(write, formula, emulator):
    study = write(SURVEY, f'block["likelihoods", "bao_like"] = {formula}', known="bao", emulator=emulator)
    assert_is_exact(infer_study(study), eval(f"lambda a, omega_m: {formula}"))


def test_a_known_term_that_passes_the_peak_that_was_found_stops_the_job(write):
    study = write(SURVEY, 'block["likelihoods", "bao_like"] = 50.0 * (0.84 < a < 0.85)', known="bao")
    with pytest.raises(ModelError, match="Start the values file at that point"):
        infer_study(study)


def test_a_study_names_the_theory_of_a_likelihood_that_saves_only_a_chi_square(write, tmp_path):
    np.savetxt(tmp_path / "data.txt", DATA)
    np.savetxt(tmp_path / "variances.txt", np.full(10, NOISE**2))
    lines = 'block["en", "bin_1"], block["en", "bin_2"] = theory[:4], theory[4:]'
    like = 'block["likelihoods", "en_like"] = -50 * np.sum((theory - DATA) ** 2)'
    files = 'data.observed = "data.txt"\ncovariance.truth = "variances.txt"\nstudy.n_s = 2000'
    assert_is_exact(infer_study(write(lines, like, theory=["en/bin_1", "en/bin_2"], study=files)))


def test_what_a_module_keeps_from_its_first_call_is_the_same_on_every_rank(write, tmp_path):
    study = write('theory *= memory.setdefault("factor", 0.7 + omega_m)', SURVEY)
    for ranks in (None, 3):
        run_job(study, "--out", tmp_path / str(ranks), ranks=ranks)
    one, three = (open_result(tmp_path / name).runs()[0].samples for name in ("None", "3"))
    np.testing.assert_array_equal(one, three)


def test_theory_starts_at_the_values_file_in_a_pipeline_whose_root_is_pwd(write, tmp_path):
    study = write(SURVEY, 'block["likelihoods", "bao_like"] = -a', runtime="root = ${PWD}", known="bao")
    options = {"cwd": tmp_path, "env": {"PWD": str(tmp_path)}}
    text = run_job("theory", study, "--to", "mean.txt", **options).stdout
    assert "chi-square = 0.0000 for 10 points" in text and "-2 ln L = 1.6000 for bao" in text
    run_job("theory", study, "--to", "mean.txt", settings={"parameters.a.truth": 1.0}, **options)
    np.testing.assert_allclose(np.loadtxt(tmp_path / "mean.txt"), X + 0.3)
