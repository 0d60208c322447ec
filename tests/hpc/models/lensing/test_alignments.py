"""Whether the model has the II term is asked for by name, and released studies keep their numbers."""

import pytest

from cmabc_hpc.app.assemble import build_problem
from cmabc_hpc.app.study import load_study
from cmabc_hpc.inputs.study.gather import preset_path
from support import ROOT, run_job

QUICK = {"study.methods": ["fisher"], "study.replicates": 1, "study.n_s": [2]}


def model_of(source, *overrides):
    return build_problem(load_study(str(source), overrides)).model


@pytest.fixture
def unnamed(tmp_path):
    """The preset as `init` used to print it."""
    lines = preset_path("lensing").read_text().splitlines()
    (tmp_path / "old.toml").write_text("\n".join(line for line in lines if not line.startswith("alignments")))
    return tmp_path / "old.toml"


def test_a_copy_of_the_preset_has_no_jump_at_the_papers_amplitude(tmp_path):
    (tmp_path / "copy.toml").write_text(preset_path("lensing").read_text())
    models = [model_of(tmp_path / "copy.toml", f"parameters.A_IA.fixed={value}") for value in (2, 2.000001)]
    at, beside = (model.direct(model.parameters.fiducial[None]) for model in models)
    assert beside / at == pytest.approx(1, abs=1e-6)


def test_a_study_that_extends_the_preset_beyond_the_paper_keeps_the_ii_term():
    change = "parameters.A_IA.fixed=1"
    models = [model_of("lensing", change, *more) for more in ([], ["model.alignments=GI+II"])]
    implied, named = (model.direct(model.parameters.fiducial[None]) for model in models)
    assert implied / named == pytest.approx(1, abs=1e-12)


def test_a_study_that_relies_on_the_switch_is_told_and_keeps_its_folder(tmp_path, unnamed):
    out = ("--out", tmp_path / "out")
    first = run_job(unnamed, *out, settings=QUICK)
    assert first.stderr.count("model.alignments is not set") == 1
    named = run_job("lensing", *out, settings=QUICK)
    assert "are stored" in named.stderr and "model.alignments" not in named.stderr
    refused = run_job("lensing", *out, settings=QUICK | {"model.alignments": "GI+II"}, status=2)
    assert 'model.alignments was "GI" and is now "GI+II"' in refused.stderr


@pytest.mark.parametrize("stated", [0, 1])
def test_an_amplitude_that_maps_overrule_is_named(stated):
    maps = f"covariance.simulations={ROOT / 'tests/data/format-1/maps'}"
    notes = model_of("lensing", maps, "study.n_s=2", f"parameters.A_IA.fixed={stated}").notes
    assert ["parameters.A_IA.fixed = 1 is not used" in note.text for note in notes] == [True] * stated
