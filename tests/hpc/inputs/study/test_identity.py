"""A resume compares every key, and one that a side lacks counts as its default."""

import copy

import pytest

from cmabc_hpc.app.study import load_study
from cmabc_hpc.inputs.study.identity import continuing, describe_study, differences


@pytest.fixture
def header(tmp_path):
    (tmp_path / "y.txt").write_text("1\n2\n3\n")

    def describe(*overrides):
        study = load_study("lensing", [f"data.observed={tmp_path / 'y.txt'}", *overrides])
        return describe_study(study, "inference", 1)

    return describe


def test_a_cut_that_is_added_or_removed_is_another_study(header):
    plain, cut = header(), header("data.pair_cuts.1-2=[100, 800]")
    assert differences(plain, cut) == ["data.pair_cuts.1-2 was not set and is now [100.0, 800.0]"]
    assert differences(cut, plain) == ["data.pair_cuts.1-2 was [100.0, 800.0] and is now not set"]
    assert len(differences(cut, header("data.pair_cuts.2-2=[100, 800]"))) == 2


def test_a_key_that_an_older_release_lacked_had_its_default(header):
    older = copy.deepcopy(header())
    older.pop("defaults", None)
    del older["identity"]["survey.nz_alpha"]
    assert differences(older, header()) == []
    assert differences(older, header("survey.nz_alpha=3")) == ["survey.nz_alpha was 2.0 and is now 3.0"]


def test_a_key_of_a_newer_release_is_not_ignored(header):
    newer = header()
    newer["identity"]["model.future"] = "on"
    assert differences(newer, header()) == ['model.future was "on" and is now not set']


def test_a_file_of_truths_may_come_and_go_but_not_change(header, tmp_path):
    truth = tmp_path / "c.txt"
    truth.write_text("1\n1\n1\n")
    with_file = header(f"covariance.truth={truth}")
    assert differences(header(), with_file) == differences(with_file, header()) == []
    truth.write_text("2\n2\n2\n")
    stored = continuing(with_file, header())
    assert differences(stored, header(f"covariance.truth={truth}")) == [
        "the content of covariance.truth c.txt has changed"
    ]
