"""`init` with the user's files gives a study that runs, and borrows nothing from the paper's mock survey."""

import shlex
import tomllib

import numpy as np
import pytest

from cmabc_hpc.app.assemble import build_problem
from cmabc_hpc.app.batch.inference import study_notes
from cmabc_hpc.app.cli.arguments import parse_arguments
from cmabc_hpc.app.cli.init import print_study
from cmabc_hpc.app.study import load_study
from cmabc_hpc.core.errors import InputError
from support import run_job, summary

ELL = np.geomspace(100, 2000, 12)
FILES = "--observed observed.txt --simulations simulations.txt"


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    spectrum, z = 1e-9 * (ELL / 500) ** -1.2, np.linspace(0, 3, 40)
    np.savetxt("observed.txt", np.column_stack([ELL, spectrum]), header="ell C_ell")
    np.savetxt("simulations.txt", spectrum * np.random.default_rng(1).normal(1, 0.03, (7, len(ELL))))
    np.savetxt("nz.txt", np.column_stack([z, z**2 * np.exp(-3 * z)]))
    (tmp_path / "model.py").write_text(
        "import numpy as np\ndef mean(t): return 1e-9 * t[0] * (np.geomspace(100, 2000, 12) / 500) ** t[1]"
    )


@pytest.fixture
def init(tmp_path, capsys):
    def write(words):
        print_study(parse_arguments(["init", *shlex.split(words)]))
        (tmp_path / "study.toml").write_text(text := capsys.readouterr().out)
        return text

    return write


def test_a_study_of_ones_own_model_runs(init):
    init(f"{FILES} --model model.py:mean --parameter amplitude=0.5:2 --parameter slope=-2:0")
    run_job("study.toml", "--out", "out")
    found = {row["parameter"]: row["median"] for row in summary("out")}
    assert found == pytest.approx({"amplitude": 1, "slope": -1.2}, abs=0.01)


@pytest.mark.parametrize("preset", ["", "lensing"])
def test_a_lensing_study_has_no_truth_and_measured_variances(init, preset):
    init(f"{preset} {FILES} --nz nz.txt --parameter sigma_8=0.4:1.2")
    problem = build_problem(study := load_study("study.toml"))
    assert study.parameters.free == ("Omega_m", "A_IA", "sigma_8") and study.parameters.truth is None
    assert (study.covariance.convention, study.model.alignments, problem.n_s) == ("knox", "GI+II", (7,))


def test_a_survey_file_needs_nothing_else(init, public_data):
    text = init(f"--observed {public_data / 'kids1000/bandpowers.fits'}")
    assert tomllib.loads(text)["covariance"] == {"truth": "published"}
    assert build_problem(load_study("study.toml")).size == 120


@pytest.mark.parametrize(
    ("words", "advice"),
    [
        ("", "--observed"),
        (FILES, "has no n.z.. Give --nz"),
        ("--observed observed.txt --nz nz.txt", "Give --simulations"),
        (f"{FILES} --model model.py:mean", "--parameter slope"),
        (f"affine {FILES}", "leave the preset out"),
        ("--observed absent.txt", "no file absent.txt"),
    ],
)
def test_what_is_missing_is_asked_for(init, words, advice):
    with pytest.raises(InputError, match=advice):
        init(words)


@pytest.mark.parametrize("convention", ["paper", "knox"])
def test_the_papers_convention_beside_an_observation_draws_a_warning(convention):
    settings = ["data.observed=observed.txt", f"covariance.convention={convention}"]
    notes = " ".join(map(str, study_notes(build_problem(load_study("lensing", settings)))))
    assert ('set it to "knox"' in notes) == (convention == "paper")
