"""The studies that earlier releases had as files of studies/ are presets, and keep their old names too."""

import pytest

from cmabc_hpc import InputError
from cmabc_hpc.app.study import load_study
from cmabc_hpc.inputs.study.gather import read_source
from support import PAPER_STUDIES

RELEASED = [
    "first-run",
    "maps-cluster",
    "maps-euclid",
    "maps-kids1000",
    *(f"paper/{n}" for n in PAPER_STUDIES),
]


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("name", RELEASED)
def test_a_released_path_names_the_preset_from_anywhere(tmp_path, name):
    preset = read_source(name)
    assert load_study(name).name == name.removeprefix("paper/")
    assert read_source(f"studies/{name}.toml") == read_source(f"{tmp_path}/studies/{name}.toml") == preset
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine" / "study.toml").write_text(f'extends = "../studies/{name}.toml"')
    assert read_source("mine/study.toml").table == preset.table


def test_the_users_own_file_comes_first(tmp_path):
    (tmp_path / "studies").mkdir()
    (tmp_path / "studies" / "first-run.toml").write_text('extends = "affine"')
    assert load_study("studies/first-run.toml").model.kind == "affine"


@pytest.mark.parametrize("path", ["studies/lensing.toml", "typo/studies/first-run.toml", "first-run.toml"])
def test_no_other_missing_file_turns_into_a_preset(path):
    with pytest.raises(InputError, match="neither a study file nor a preset"):
        read_source(path)


def test_they_keep_their_n_s_beside_the_users_simulations():
    assert read_source("maps-euclid", ["covariance.simulations=maps"]).table["study"]["n_s"] == [5, 10]
