"""A key that the user gave is used, or a warning names it."""

import dataclasses
import pickle
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cmabc_hpc import infer_study
from cmabc_hpc.app.assemble import prepare_problem
from cmabc_hpc.app.batch.inference import check_study, describe_problem
from cmabc_hpc.app.study import load_study
from cmabc_hpc.core.settings import StudyTable
from cmabc_hpc.inputs.study.gather import preset_path
from cmabc_hpc.inputs.study.parse import parse_table
from cmabc_hpc.methods import run_method
from cmabc_hpc.methods.memory_job import MemoryJob
from cmabc_hpc.parallel.serial import SerialPool

XI = ["data.statistics=[xip]", "data.theta_range=[2, 200]", "data.points=3", "covariance.truth=gaussian"]
XI += ["study.methods=abc-calibrated", "survey.area=900", "survey.density=5", "survey.sigma_eps=0.4"]

FILES = {
    "kids1000-bandpowers": "kids1000/bandpowers.fits",
    "kids1000-cosebis": "kids1000/cosebis.fits",
    "kids1000-xipm": "kids1000/xipm.fits",
    "kids-legacy": "kids_legacy/cosebis.fits",
    "des-y3": "des_y3/xipm_and_kids_cosebis.fits",
    "des-kids": "des_y3/xipm_and_kids_cosebis.fits",
}

OWN = """
model = {kind = "python", function = "model.py:mean"}
parameters = {a = {min = -3, max = 3, truth = 1}, b = {min = -3, max = 3, truth = 0}}
covariance.truth = "variances.txt"
study.n_s = 8
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savetxt("cl.txt", np.column_stack([ell := np.geomspace(100, 2000, 6), 1e-7 / ell]))
    np.savetxt("nz.txt", np.column_stack([z := np.linspace(0, 2, 30), z * np.exp(-3 * z)]))
    np.savetxt("variances.txt", np.full(5, 0.1))
    (tmp_path / "model.py").write_text("import numpy as np\ndef mean(t): return t[0] * np.arange(5) + t[-1]")
    (tmp_path / "own.toml").write_text(OWN)
    return tmp_path


def warnings_of(study):
    problem, _ = check_study(study)
    return [note.text for note in (*problem.data.notes, *problem.model.notes) if note.is_warning]


def named(study, *settings):
    found = [
        text.split(" no effect")[0]
        for text in warnings_of(load_study(study, settings))
        if "no effect" in text
    ]
    return set(re.findall(r"\w+\.[\w.]+", " ".join(found)))


@pytest.mark.parametrize(
    ("study", "used", "unused"),
    [
        ("lensing", ["model.power=halofit", "model.k_max=20"], []),
        ("lensing", [], ["model.k_max=20"]),
        ("lensing", ["survey.nz=nz.txt"], ["survey.z_max=1.5", "survey.photo_z_scatter=0.05"]),
        ("quadratic", ["data.observed=cl.txt"], ["survey.ell_min=300"]),
        (
            "quadratic",
            [
                "data.observed=cl.txt",
                "survey.ell_min=100",
                "survey.ell_max=2000",
                "survey.ell_count=6",
                "survey.ell_spacing=log",
            ],
            [],
        ),
        ("quadratic", ["survey.area=5000", "covariance.ssc_diagonal_excess=0.2"], ["survey.nz_z0=0.5"]),
        ("quadratic", ["covariance.truth=gaussian"], ["covariance.ssc_diagonal_excess=0.2"]),
        ("lensing", XI, ["data.cuts.xim=[10, 100]", "data.windows=normalised", "data.apodisation=inside"]),
        (
            "affine",
            ["parameters.b.fixed=0", "abc.distance=parameter"],
            ["parameters.b.sd=1", "survey.density=3"],
        ),
        (
            "affine",
            ["study.methods=abc-calibrated", "abc.max_draws=9000"],
            ["abc.quantile=0.3", "maps.nside=64"],
        ),
        ("own.toml", ["study.methods=mcmc-t2", "likelihood.effective=500"], ["mcmc.draws=500"]),
        ("own.toml", ["calibrated.particles=300", "model.vectorized=false"], ["model.block_size=8"]),
    ],
)
def test_exactly_the_unused_keys_are_named(study, used, unused):
    assert named(study, *used, *unused) == {setting.partition("=")[0] for setting in unused}


def test_a_files_keys_count_unless_they_are_inherited_or_for_another_job(folder):
    (folder / "own.toml").write_text(OWN + "survey.density = 3\nabc.quantile = 0.3\nmaps.nside = 64")
    assert named("own.toml") == {"survey.density", "abc.quantile"}
    assert named("own.toml", "study.methods=fisher", "parameters.b.fixed=0") == {"survey.density"}
    (folder / "child.toml").write_text('extends = "own.toml"\nparameters.b = {fixed = 0, min = -1}')
    assert named("child.toml") == {"parameters.b.min"}


def test_the_warning_is_stored_with_the_run():
    with pytest.warns(UserWarning, match="survey.density has no effect"):
        posterior = infer_study("own.toml", {"survey.density": 3, "calibrated.particles": 50})
    assert any("survey.density" in text for text in posterior.warnings)


@pytest.mark.parametrize("preset", ["affine", "quadratic", "lensing", "first-run"])
def test_a_preset_gets_no_warning_nor_does_a_copy_of_it(folder, preset):
    (folder / "copy.toml").write_text(preset_path(preset).read_text())
    assert not warnings_of(load_study(preset)) and not warnings_of(load_study("copy.toml"))


@pytest.mark.slow
@pytest.mark.parametrize(("preset", "file"), FILES.items())
def test_a_copy_of_a_surveys_preset_gets_no_warning(folder, public_data, preset, file):
    (folder / "copy.toml").write_text(preset_path(preset).read_text())
    observed = f"data.observed={public_data / file}"
    assert not warnings_of(load_study(preset, [observed])) and not warnings_of(
        load_study("copy.toml", [observed])
    )


@pytest.mark.slow
def test_windows_that_cannot_apply_to_a_surveys_file_are_named(public_data):
    observed = f"data.observed={public_data / FILES['kids1000-bandpowers']}"
    assert named("kids1000-bandpowers", observed, "data.windows=sampled") == {"data.windows"}


QUICK = ["study.replicates=1", "study.n_s=14", "abc.max_iterations=2", "likelihood.effective=100"]


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("own.toml", ["study.methods=[abc-calibrated, fisher, mcmc-normal]"]),
        ("own.toml", ["study.methods=[abc, likelihood]", "study.truths=prior"]),
        ("quadratic", ["study.methods=[abc-calibrated, fisher]", "data.observed=cl.txt"]),
        pytest.param("lensing", ["study.methods=abc"], marks=pytest.mark.slow),
    ],
)
def test_no_key_is_first_read_after_the_check(name, settings):
    """Such a key would be called unused. Read it while the study is checked, or call `StudyTable.use` there."""
    study = load_study(name, [*QUICK, *settings])
    tables = {key: table for key, table in vars(study).items() if isinstance(table, StudyTable)}
    for table in tables.values():
        table.watch(field.name for field in dataclasses.fields(table))
    problem, plan = check_study(study)
    unused = {key: set(table.unused) for key, table in tables.items()}
    job = MemoryJob(SerialPool())
    describe_problem(problem := prepare_problem(problem, job.pool))
    for method, keys in plan.items():
        run_method(problem, method, keys, job)
    assert not {f"{key}.{late}" for key, table in tables.items() for late in unused[key] - table.unused}


@dataclasses.dataclass(frozen=True, kw_only=True)
class Example(StudyTable):
    a: int = 0
    b: int = 0
    c: int = 0
    table: dict[str, int] | None = None

    def __post_init__(self):
        assert self.a + self.b + self.c + sum((self.table or {}).values()) >= 0


@given(st.dictionaries(st.sampled_from("abc"), st.integers(0, 2)), st.sets(st.sampled_from("abcxy")))
def test_any_new_table_is_watched_through_its_copies(values, read):
    settings = parse_table(Example, values | {"table": {"x": 1, "y": 2}}, "example")
    copy, sent = settings.changed(), pickle.loads(pickle.dumps(settings))
    assert sent.table == {"x": 1, "y": 2}
    for key in read:
        copy.table.get(key) if key in "xy" else getattr(copy, key)
    expected = {key for key, value in values.items() if value} - read
    assert settings.unused == expected | {f"table.{key}" for key in {"x", "y"} - read}
    assert {**settings.table} and settings.unused == expected
