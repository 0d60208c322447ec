"""The lensing studies as a user runs them."""

import numpy as np
import pytest

from support import ROOT, run_job, summary

KIDS, EUCLID = ROOT / "examples" / "kids1000", ROOT / "examples" / "euclid"


def by_parameter(folder):
    return {row["parameter"]: row for row in summary(folder)}


def test_the_posterior_of_an_authors_observation_is_theirs(public_data, tmp_path):
    settings = {
        "data.observed": public_data / "authors" / "observation_7.txt",
        "data.x_scale": "log10",
        "study.methods": "abc",
        "study.n_s": 40,
        "study.replicates": 1,
    }
    run_job("lensing", "--out", tmp_path, settings=settings)
    theirs = np.loadtxt(public_data / "authors" / "posteriors.txt")
    [[_, _, omega_m, omega_m_sd, sigma_8, sigma_8_sd]] = theirs[(theirs[:, 0] == 7) & (theirs[:, 1] == 40)]
    ours = by_parameter(tmp_path)
    assert abs(ours["Omega_m"]["mean"] - omega_m) < omega_m_sd
    assert abs(ours["sigma_8"]["mean"] - sigma_8) < sigma_8_sd


@pytest.mark.slow
def test_kids_with_ten_simulations_agrees_with_a_fit_that_has_the_full_covariance(public_data, tmp_path):
    settings = {"data.observed": public_data / "kids1000" / "bandpowers.fits", "study.replicates": 12}
    run_job(KIDS / "study.toml", "--out", tmp_path, settings=settings)
    s8 = by_parameter(tmp_path)["S8"]
    assert abs(s8["median"] - 0.743) < 0.015
    # An SD from ten simulations scatters by 24%, and the mean of twelve by 7%.
    assert (s8["upper68"] - s8["lower68"]) / 2 == pytest.approx(0.016, rel=0.3)


def test_kids_with_omega_m_free_is_a_valid_study(public_data, tmp_path):
    settings = {"data.observed": public_data / "kids1000" / "bandpowers.fits"}
    printed = run_job(KIDS / "omega_m_free.toml", "--dry-run", settings=settings, cwd=tmp_path).stdout
    assert "kids1000-omega-m: 20 runs on 120 data points" in printed


def test_the_euclid_forecast_is_a_valid_study(tmp_path):
    assert "1100 data points" in run_job(EUCLID / "study.toml", "--dry-run", cwd=tmp_path).stdout.replace(
        ",", ""
    )


@pytest.mark.slow
def test_a_small_euclid_forecast_finds_the_truth(tmp_path):
    settings = {
        "survey.bins": 3,
        "survey.ell_count": 6,
        "parameters.w0.fixed": -1,
        "parameters.n_spec.fixed": 1,
    }
    run_job(EUCLID / "study.toml", "--out", tmp_path, settings=settings)
    rows = by_parameter(tmp_path)
    assert rows.keys() == {"Omega_m", "sigma_8", "A_IA", "S8"}
    for row in rows.values():
        # Student's t with nine degrees of freedom passes 4.5 half-widths once in a thousand times.
        assert abs(row["median"] - row["truth"]) < 4.5 * row["width68"]
        assert 0.4 < row["width68"] / row["cramer_rao"] < 2


def test_a_direct_call_obeys_the_time_out(tmp_path):
    settings = {"model.emulator": False, "model.timeout": 1e-3}
    stopped = run_job("lensing", "--out", tmp_path, settings=settings, status=75)
    assert "took over model.timeout" in stopped.stderr
