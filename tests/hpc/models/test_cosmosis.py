"""Real CosmoSIS pipelines, of the module in tests/cosmosis_module.py and of the example."""

import re
import shutil
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest

from cmabc_analysis import open_result
from cmabc_hpc import InputError, ModelError
from cmabc_hpc.app.assemble import build_problem
from cmabc_hpc.app.study import study_from_table
from support import ROOT, run, run_job

pytestmark = [pytest.mark.slow, pytest.mark.skipif(not find_spec("cosmosis"), reason="needs CosmoSIS")]

X = np.linspace(-1, 1, 4)
COVARIANCE = 0.09 * np.eye(4) + 0.01

PARAMS = """
[pipeline]
modules = zeta alpha
values = runs/values.ini
priors = runs/priors.ini
{pipeline}

[zeta]
file = cosmosis_module.py
like_name = zeta
%include runs/zeta.ini

[alpha]
file = cosmosis_module.py
like_name = alpha
data_file = ${{LINE_DATA}}/alpha.txt
form = {form}
likelihood_only = T
include_norm = T
"""

VALUES = "[line]\nslope = -2 1 3\noffset = -2.0 2.0\npower = 1\n[other]\noffset = 0.5\nspare = 2.0\n"


@pytest.fixture
def problem_of(tmp_path, monkeypatch):
    """The ini files lie below the folder that their paths start from, as in CosmoSIS's standard library."""
    monkeypatch.setenv("LINE_DATA", "data")

    def build(form="plain", priors="", pipeline="", scatter=1, **tables):
        for name in ("runs", "data"):
            (tmp_path / name).mkdir(exist_ok=True)
        shutil.copy(ROOT / "tests" / "cosmosis_module.py", tmp_path)
        (tmp_path / "runs/params.ini").write_text(PARAMS.format(form=form, pipeline=pipeline))
        (tmp_path / "runs/zeta.ini").write_text("[zeta]\ndata_file = data/zeta.txt\n")
        (tmp_path / "runs/values.ini").write_text(VALUES)
        (tmp_path / "runs/priors.ini").write_text(priors)
        np.savetxt(tmp_path / "data/zeta.txt", X + 0.1)
        np.savetxt(tmp_path / "data/alpha.txt", X - 0.2)
        size = 4 if "likelihoods = alpha\n" in pipeline + "\n" else 8
        np.save(tmp_path / "simulations.npy", np.random.default_rng(0).normal(0, 0.3 * scatter, (9, size)))
        tables["model"] = {"kind": "cosmosis", "pipeline": "runs/params.ini"} | tables.get("model", {})
        tables["covariance"] = {"simulations": "simulations.npy"}
        return build_problem(study_from_table(tables, base=tmp_path))

    return build


def test_a_pipeline_supplies_parameters_priors_data_and_covariance(problem_of, capfd):
    here = Path.cwd()
    problem = problem_of(priors="[line]\nslope = gaussian 0.9 0.2\noffset = uniform -1 5\ntypo = uniform 0 1")
    tables = problem.parameters.tables
    assert problem.parameters.free == ("slope", "line__offset")
    assert problem.parameters.fixed == {"power": 1, "other__offset": 0.5, "spare": 2}
    assert [
        (table.min, table.max, table.mean, table.sd) for table in map(tables.get, problem.parameters.free)
    ] == [
        (-2, 3, 0.9, 0.2),
        (-1, 2, None, None),
    ]
    np.testing.assert_allclose(problem.data.observed, [*(X + 0.1), *(X - 0.2)])
    np.testing.assert_allclose(problem.data.published.matrix(), np.kron(np.eye(2), COVARIANCE))
    np.testing.assert_allclose(problem.guide.variances, 0.1)
    np.testing.assert_allclose(problem.model.mean(np.array([[2, 0.5]])), [np.tile(2 * X + 0.5, 2)])
    assert (
        "4 of zeta, then 4 of alpha" in problem.model.notes[0].text
        and "line--typo" in problem.model.notes[1].text
    )
    assert not problem.model.notes[2:] and Path.cwd() == here
    assert "C chatter" not in "".join(capfd.readouterr())


def test_the_listed_likelihoods_are_taken_in_their_order(problem_of):
    assert problem_of(pipeline="likelihoods = alpha zeta").data.observed[0] == pytest.approx(-1.2)
    assert problem_of(pipeline="likelihoods = alpha").size == 4


def test_a_study_overrides_ranges_priors_and_the_observation(problem_of, tmp_path):
    np.savetxt(tmp_path / "mine.txt", np.arange(8.0))
    problem = problem_of(
        priors="[line]\nslope = normal 1 0.5\noffset = exponential 1\n[other]\nspare = gaussian 2 0.1",
        parameters={
            "Slope": {"max": 2.5},
            "line--offset": {"prior": "uniform"},
            "power": {"fixed": 3},
            "spare": {"min": 1, "max": 3},
        },
        data={"observed": "mine.txt"},
    )
    slope, offset, spare = map(problem.parameters.tables.get, problem.parameters.free)
    assert (slope.min, slope.max, slope.sd, offset.prior, spare.sd) == (-2, 2.5, 0.5, "uniform", 0.1)
    assert problem.data.observed.tolist() == list(range(8))
    np.testing.assert_allclose(problem.model.mean(np.array([[2, 1, 2.0]]))[0, :4], 2 * X**3 + 1)


@pytest.mark.parametrize("form", ["hartlap", "sellentin", "kids", "moving data"])
def test_other_forms_of_a_gaussian_term_keep_their_residual(problem_of, form):
    problem = problem_of(form)
    residual = problem.model.mean(np.array([[2, 0.5]]))[0] - problem.data.observed
    np.testing.assert_allclose(residual[4:], X + 0.7 + 2 * (form == "moving data"))
    np.testing.assert_allclose(problem.data.published.matrix()[4:, 4:], COVARIANCE)


@pytest.mark.parametrize("form", ["raises", "wall"])
def test_a_failed_or_excluded_point_has_no_value(problem_of, form):
    means = problem_of(form).model.mean(np.array([[1.9, 0], [2.1, 0]]))
    assert np.isfinite(means).all(axis=1).tolist() == [True, False]


def test_debug_makes_an_exception_fatal(problem_of):
    model = problem_of("raises", pipeline="debug = T", parameters={"slope": {"max": 2}}).model
    with pytest.raises(ModelError, match=r"(?s)slope = 2\.5.*no halo is that heavy"):
        model.mean(np.array([[2.5, 0]]))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"form": "bare"}, "likelihood 'alpha' cannot be honoured: it saves no alpha_theory"),
        ({"form": "penalty"}, "likelihood 'alpha' cannot be honoured: it is not -chi2 / 2"),
        ({"form": "unrelated inverse"}, "likelihood 'alpha' cannot be honoured: its inverse covariance"),
        ({"model": {"known": "alfa"}}, "no likelihood 'alfa'. Did you mean 'alpha'?"),
        ({"model": {"known": ["alpha", "Zeta"]}}, "model.known names every likelihood"),
        ({"model": {"theory": "data_vector/zeta_theory"}}, "model.theory needs data.observed"),
        ({"model": {"theory": "data_vector/zeta"}}, "saves no numbers at data_vector/zeta"),
        ({"model": {"theory": "zeta_theory"}}, "Write section/name"),
        ({"form": "varying"}, "likelihood 'alpha' cannot be honoured: its covariance depends"),
        ({"form": "broken"}, "ArithmeticError: no halo is that heavy"),
        ({"pipeline": "likelihoods = zeta beta"}, "'beta', which no module gives. They give: zeta, alpha"),
        ({"pipeline": "values = lost.ini"}, "lost.ini"),
        ({"priors": "[line]\nslope = exponential 2"}, "line--slope has the exponential prior"),
        ({"priors": "[line]\nslope = oneoverx 0.1 2"}, "line--slope has the oneoverx prior"),
        ({"parameters": {"slop": {"max": 2}}}, "Did you mean 'slope'?"),
        ({"parameters": {"offset": {"max": 1}}}, "Write line__offset or other__offset"),
    ],
)
def test_what_cannot_be_honoured_is_refused_by_name(problem_of, options, message):
    with pytest.raises(InputError, match=re.escape(message)):
        problem_of(**options)


def test_a_term_that_leaves_its_form_only_in_a_corner_is_refused_there(problem_of):
    model = problem_of("late penalty").model
    with pytest.raises(InputError, match=r"'alpha' cannot be honoured.*differs by -0\.01"):
        model.mean(np.array([[3.0, 0]]))


def test_a_folder_that_is_named_is_the_only_one_tried(problem_of):
    assert problem_of(model={"folder": "."}).size == 8
    with pytest.raises(InputError, match=r"non-existent file runs/zeta\.ini"):
        problem_of(model={"folder": "runs"})


def test_a_pipeline_may_fail_at_its_starting_values(problem_of, monkeypatch):
    monkeypatch.setitem(globals(), "VALUES", VALUES.replace("-2 1 3", "-2 2.5 3"))
    assert problem_of("raises").size == 8


def test_an_unset_variable_is_named(problem_of, monkeypatch):
    monkeypatch.delenv("LINE_DATA")
    with pytest.raises(InputError, match="Set the environment variable LINE_DATA"):
        problem_of()


def test_simulations_in_other_units_are_warned_of(problem_of):
    assert "Check their order and their units" in problem_of(scatter=10).model.notes[1].text


def moments(samples, weights=None):
    mean = np.average(samples, axis=0, weights=weights)
    return mean, np.sqrt(np.average((samples - mean) ** 2, axis=0, weights=weights))


def test_the_example_runs_under_mpi_and_agrees_with_the_sampler_of_cosmosis(tmp_path):
    folder = shutil.copytree(ROOT / "examples" / "cosmosis", tmp_path / "example")
    run([sys.executable, "make_data.py"], cwd=folder)
    job = run_job("example/study.toml", "--out", "out", ranks=3, cwd=tmp_path)
    assert "out of range" not in job.stdout + job.stderr
    assert "out of range" in (tmp_path / "out" / "cosmosis.log").read_text()
    [ours] = open_result(tmp_path / "out").runs()
    assert ours.weights[ours.samples[:, 0] * ours.samples[:, 1] ** 2 > 0.152].sum() < 0.005

    walkers, steps, burn_in = 12, 1000, 150
    options = [f"emcee.walkers={walkers}", f"emcee.samples={steps}"]
    script = "import numpy, cosmosis.main; numpy.random.seed(1); cosmosis.main.main()"
    run([sys.executable, "-c", script, "params.ini", "-p", *options], cwd=folder)
    mean, sd = moments(np.loadtxt(folder / "chain.txt")[walkers * burn_in :, :4])
    our_mean, our_sd = moments(ours.samples[:, :4], ours.weights)
    # The chain has about 200 effective samples, which is 0.07 SD and 5%. Forty simulations in place of the
    # exact covariance add about 0.25 SD and 12%. The limits are over two of these errors.
    assert np.abs((our_mean - mean) / sd).max() < 0.6
    assert (our_sd / sd).min() > 0.75 and (our_sd / sd).max() < 1.35

    shear = np.loadtxt(folder / "shear.txt")
    np.savetxt(folder / "shear.txt", shear * [1, 1.1])
    refusal = run_job("example/study.toml", "--out", "out", cwd=tmp_path, status=2)
    assert "the content of the pipeline's data has changed" in refusal.stderr
