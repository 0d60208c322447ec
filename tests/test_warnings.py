"""Every kind of warning reaches the log, the stored run, the summary, the report and `Posterior.warnings`."""

import html
import re
import warnings

import numpy as np
import pytest

from cmabc_analysis import open_result, summarise
from cmabc_analysis.maps.covariance_check import MapSet
from cmabc_analysis.report import write_report
from cmabc_analysis.summary_text import format_summary
from cmabc_hpc import Posterior, infer, infer_study
from support import run_job

#: Words of each kind of warning.
OF_FILE = "which does not rise"
OF_DATA = "is also one of the simulations"
OF_SAMPLER = "abc.max_iterations ended the run"
OF_SOURCE = "helper.py changed after"
OF_SIMULATOR = "has randomness of its own"
OF_EMULATOR = "the emulator is"
OF_REDSHIFTS = "in the order of the alphabet"

X = np.array([1.0, 4, 2, 6, 3, 5])
MODEL = f"""
import helper
import numpy as np
X = np.array({X.tolist()})
def mean(theta):
    return theta[0] + X
def draw(theta, rng):
    return mean(theta) + rng.normal(size=6) + np.random.default_rng().normal(size=6)
"""
STUDY = """
model = {{ kind = "python", {} }}
parameters.level = {{ min = 0, max = 6 }}
data.observed = "observed.txt"
study.methods = "abc"
abc = {{ particles = 40, max_iterations = 2 }}
"""
LENSING = """
model = { kind = "lensing", emulator = true }
covariance = { truth = "variances.txt", guide = "variances.txt" }
study.n_s = 10
parameters.Omega_m.fixed = 0.3
parameters.m_1.fixed = 0
parameters.sigma_8 = { min = 0.5, max = 1.1, truth = 0.8 }
"""


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    simulations = np.random.default_rng(1).normal(3 + X, 0.1, (8, 6))
    np.savetxt("simulations.txt", simulations)
    np.savetxt("observed.txt", np.column_stack([X, simulations[0]]), header="x y")
    (tmp_path / "model.py").write_text(MODEL)
    (tmp_path / "helper.py").touch()
    mean = STUDY.format('function = "model.py:mean"') + 'covariance.simulations = "simulations.txt"'
    (tmp_path / "mean.toml").write_text(mean)
    (tmp_path / "simulator.toml").write_text(STUDY.format('simulator = "model.py:draw"'))


def report_of(source):
    return html.unescape(re.sub("<.*?>", "", write_report(source, "report").read_text()))


def assert_has(kinds, **places):
    texts = {place: " ".join(text.split()) for place, text in places.items()}
    assert [(kind, place) for kind in kinds for place, text in texts.items() if kind not in text] == []


def assert_stored(kinds, folder, **choice):
    result = open_result(folder)
    assert_has(
        kinds,
        run=" ".join(result.runs(**choice)[0].warnings),
        rows=" ".join(warning for row in summarise(result) for warning in row["warnings"]),
        summary=format_summary(result),
        report=report_of(folder),
        posterior=" ".join(Posterior.load(folder, **choice).warnings),
    )


def check_job(kinds, study, *, ranks=None, settings=None, **choice):
    done = run_job(study, "--out", "out", ranks=ranks, settings=settings)
    log = "\n".join(line for line in done.stderr.splitlines() if line.startswith("Warning: "))
    assert_has(kinds, log=log, printed=done.stdout)
    assert_stored(kinds, "out", **choice)


def check_notebook(kinds, function, *arguments, **keywords):
    with warnings.catch_warnings(record=True) as issued:
        warnings.simplefilter("always")
        posterior = function(*arguments, **keywords)
    assert_has(
        kinds,
        issued=" ".join(str(each.message) for each in issued),
        posterior=" ".join(posterior.warnings),
        cell=html.unescape(posterior._repr_html_()),
    )
    assert_stored(kinds, posterior.save("saved"))


def test_a_job_keeps_those_of_a_file_the_data_the_sampler_and_a_changed_model(tmp_path):
    run_job("mean.toml", "--out", "out", settings={"study.n_s": 7})
    (tmp_path / "helper.py").write_text("# mended")
    # On several ranks, where workers would otherwise encode the runs themselves.
    check_job([OF_FILE, OF_DATA, OF_SAMPLER, OF_SOURCE], "mean.toml", ranks=3, n_s=8)


def test_a_notebook_keeps_those_of_a_file_the_data_and_the_sampler():
    check_notebook([OF_FILE, OF_DATA, OF_SAMPLER], infer_study, "mean.toml")


def test_a_job_keeps_that_of_a_simulators_noise():
    check_job([OF_SIMULATOR], "simulator.toml")


def test_a_notebook_keeps_that_of_a_simulators_noise():
    def draw(theta, rng):
        return theta[0] + rng.normal(size=6) + np.random.default_rng().normal(size=6)

    settings = {"particles": 40, "max_iterations": 2}
    check_notebook([OF_SIMULATOR], infer, X, simulator=draw, priors={"level": (0, 6)}, settings=settings)


@pytest.mark.slow
def test_both_keep_that_of_the_lensing_emulator(tmp_path):
    (tmp_path / "lensing.toml").write_text(LENSING)
    np.savetxt("variances.txt", np.ones(10))
    run_job("theory", "lensing.toml", "--to", "mean.txt")
    np.savetxt("variances.txt", (1e-6 * np.loadtxt("mean.txt")) ** 2)
    check_job([OF_EMULATOR], "lensing.toml")
    check_notebook([OF_EMULATOR], infer_study, "lensing.toml")


@pytest.mark.slow
def test_a_maps_job_keeps_that_of_a_file():
    z = np.linspace(0, 3, 60)
    for name, scale in (("far", 0.8), ("near", 0.5)):
        np.savetxt(f"nz_{name}.txt", np.column_stack([z, z**2 * np.exp(-((z / scale) ** 1.5))]))
    settings = {
        "survey.nz": "nz_*.txt",
        "maps.nside": 16,
        "maps.ell_min": 8,
        "maps.bands": 2,
        "maps.count": 2,
    }
    done = run_job("maps", "--out", "out", settings=settings)
    assert_has(
        [OF_REDSHIFTS],
        dry_run=run_job("maps", "--dry-run", settings=settings).stdout,
        log=done.stderr,
        summary=done.stdout,
        stored=" ".join(MapSet.read(open_result("out")).warnings),
        report=report_of("out"),
    )
