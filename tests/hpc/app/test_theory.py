from pathlib import Path

import numpy as np
import pytest

import ccl_reference as ccl
from cmabc_hpc.app.cli.theory import write_theory
from cmabc_hpc.app.study import load_study
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.models.affine import AffineModel
from support import run_job


def test_it_writes_the_mean_of_any_model_and_prints_the_chi_square(tmp_path):
    x = np.arange(1.0, 6)
    np.savetxt(tmp_path / "y.txt", np.column_stack([x, 2 * x + 3]))
    np.savetxt(tmp_path / "variances.txt", np.full(5, 4.0))
    (tmp_path / "model.py").write_text("def mean(p):\n    return [p[0] * x + p[1] for x in range(1, 6)]\n")
    (tmp_path / "study.toml").write_text(
        '[model]\nkind = "python"\nfunction = "model.py:mean"\n[data]\nobserved = "y.txt"\n'
        '[covariance]\ntruth = "variances.txt"\n[parameters]\na = { min = 0, max = 4 }\nb = { min = 0, max = 4 }\n'
        "c = { fixed = 1 }\n"
    )
    printed = run_job("theory", "study.toml", "--at", "b=6", "--to", "mean.txt", cwd=tmp_path).stdout
    assert np.loadtxt(tmp_path / "mean.txt").tolist() == (2 * x + 6).tolist()
    assert "chi-square = 11.25" in printed
    with pytest.raises(InputError, match="only the free parameters"):
        write_theory(load_study(str(tmp_path / "study.toml")), {"c": 2}, tmp_path / "mean.txt")


def test_it_takes_values_beyond_the_prior_and_parameters_without_a_table(tmp_path):
    write_theory(
        load_study("lensing", ["covariance.truth=gaussian"]), {"sigma_8": 1.3, "m_1": 0.1}, tmp_path / "c"
    )
    np.testing.assert_allclose(np.loadtxt(tmp_path / "c"), 1.21 * ccl.paper_spectrum(0.306, 1.3), rtol=1e-4)


@pytest.mark.parametrize(
    ("preset", "at", "to", "message"),
    [
        ("affine", {"c": 1}, "mean.txt", "no such parameter"),
        ("lensing", {"S8": 0.8}, "mean.txt", "derives it"),
        ("lensing", {"n_s": 1}, "mean.txt", "n_spec"),
        ("lensing", {"h": 70}, "mean.txt", "h reaches 70"),
        ("affine", {}, ".", "cannot write it"),
    ],
)
def test_bad_arguments_are_refused(tmp_path, monkeypatch, preset, at, to, message):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=message):
        write_theory(load_study(preset), at, Path(to))
    assert not list(tmp_path.iterdir())


def test_a_models_known_noise_counts_once_in_the_chi_square(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(AffineModel, "known_noise", lambda self: np.ones((1, 4)))
    np.savetxt(tmp_path / "y.txt", np.column_stack([np.arange(1.0, 5), np.arange(1.0, 5) + 3]))
    changes = [f"data.observed={tmp_path / 'y.txt'}", "model.variance=1", "covariance.truth=gaussian"]
    write_theory(load_study("affine", changes), {"a": 1, "b": 0}, tmp_path / "mean.txt")
    # A common offset of 3 at four points, against the variance 1 / 4 + 1 of their mean.
    assert f"chi-square = {9 / 1.25:.4f}" in capsys.readouterr().out
