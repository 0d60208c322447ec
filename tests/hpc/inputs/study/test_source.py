import pytest

from cmabc_hpc import InputError
from cmabc_hpc.app.study import load_study
from cmabc_hpc.inputs.study.gather import preset_path, read_source

TEXT = preset_path("affine").read_text() + "# \u00b5\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_a_study_reads_the_same_from_any_editor(tmp_path, encoding, newline):
    (tmp_path / "affine.toml").write_text(TEXT, encoding, newline=newline)
    assert load_study(str(tmp_path / "affine.toml")) == load_study("affine")


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("kind = \u201caffine\u201d", "straight quotes"),
        ('observed = "C:\\data\\y.txt"', "paths with /"),
        ("min = 0,5", "decimal point"),
        ("min = .5", "decimal point"),
        ("kind = affine", 'text in "quotes"'),
    ],
)
def test_a_syntax_error_names_its_line_and_the_fix(tmp_path, line, advice):
    (tmp_path / "s.toml").write_text(f"seed = 1\n{line}\n")
    with pytest.raises(InputError, match=f"s.toml.*line 2.*{advice}"):
        read_source(str(tmp_path / "s.toml"))


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("5", 5),
        ("1e3", 1e3),
        ("word", "word"),
        ('"5"', "5"),
        ("[a, b-c]", ["a", "b-c"]),
        ("x=y.txt", "x=y.txt"),
    ],
)
def test_an_override_is_a_toml_value_or_a_bare_word(text, value):
    assert read_source("affine", [f"some.key={text}"]).table["some"]["key"] == value


def test_paths_start_from_the_file_that_names_them(tmp_path, monkeypatch):
    (tmp_path / "inner").mkdir()
    for name in ("inner/y.txt", "inner/guide.txt", "guide.txt"):
        (tmp_path / name).touch()
    (tmp_path / "inner/base.toml").write_text('extends = "affine"\ndata.observed = "y.txt"')
    (tmp_path / "top.toml").write_text('extends = "inner/base.toml"')
    monkeypatch.chdir(tmp_path)
    assert load_study("top.toml").data.observed.path == tmp_path / "inner/y.txt"
    assert (
        load_study("inner/base.toml", ["covariance.guide=guide.txt"]).covariance.guide.path
        == tmp_path / "guide.txt"
    )


def test_a_parameter_can_be_fixed_freed_and_removed():
    assert load_study("affine", ["parameters.a.fixed=1"]).parameters.free == ("b",)
    assert load_study("affine", ["parameters.a.fixed=1", "parameters.a.min=0"]).parameters.free == ("a", "b")
    assert list(load_study("affine", ["parameters.a=false"]).parameters.tables) == ["b"]


def test_a_circle_of_studies_and_a_missing_one_are_refused(tmp_path):
    (tmp_path / "a.toml").write_text('extends = "a.toml"')
    with pytest.raises(InputError, match="extends itself"):
        read_source(str(tmp_path / "a.toml"))
    with pytest.raises(InputError, match="Did you mean 'lensing'"):
        read_source("lensng")


def test_a_survey_preset_uses_all_of_the_users_simulations_unless_told_otherwise():
    own = "covariance.simulations=sims.npy"
    assert read_source("des-y3").table["study"]["n_s"] == 10
    assert "n_s" not in read_source("des-y3", [own]).table["study"]
    assert read_source("des-y3", [own, "study.n_s=5"]).table["study"]["n_s"] == 5
    assert read_source("lensing", [own]).table["study"]["n_s"] == [2, 5, 10, 20, 40]
