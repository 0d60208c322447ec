"""The maps job and what reads its folder, run as a user does."""

import shutil

import healpy
import numpy as np
import pytest

from cmabc_analysis import open_result, summarise
from cmabc_analysis.maps.covariance_check import MapSet, format_maps
from cmabc_analysis.output import style
from cmabc_analysis.report.figures.maps import map_parts
from cmabc_analysis.report.parts import Figure
from cmabc_hpc.app.batch.job import open_job
from cmabc_hpc.app.study import load_study
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.inputs.load import load_data
from cmabc_hpc.inputs.study.identity import describe_study
from cmabc_hpc.methods.maps import prepare
from cmabc_hpc.methods.maps.command import execute
from cmabc_hpc.methods.maps.plan import check_fits, plan
from cmabc_hpc.parallel import serial
from cmabc_hpc.parallel.resources import Node
from problem_support import ready_problem
from support import run_job, summary

SMALL = {"maps.nside": 32, "maps.ell_min": 8, "maps.bands": 4, "maps.count": 600}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("maps") / "result"
    run_job("maps", "--out", path, settings=SMALL)
    return path


def small_study(count, *overrides):
    settings = SMALL | {"maps.count": count}
    return load_study("lensing", [*(f"{key}={value}" for key, value in settings.items()), *overrides])


def inference(folder, *overrides):
    return load_study("lensing", [f"covariance.simulations={folder}", *overrides])


def test_the_summary_has_a_row_a_band(folder):
    rows = summary(folder)
    assert [(row["ell_min"], row["ell_max"]) for row in rows] == [(8, 21), (22, 35), (36, 50), (51, 64)]
    for row in rows:
        assert abs(row["mean_ratio"] - 1) < 4 * row["mean_error"]
        assert abs(row["variance_over_knox"] - row["gaussian_over_knox"]) < 4 * row["variance_error"]
        # The signal is 30 or more times the noise, so the paper's variance is little over half of Knox's.
        assert 1.85 < row["variance_over_paper"] / row["variance_over_knox"] < 2
        assert row["verdict_paper"] == "not consistent"


def test_shape_noise_is_that_of_one_ellipticity_component(folder):
    per_steradian = 30 * (60 * 180 / np.pi) ** 2
    assert open_result(folder).arrays("maps")["noise"] == pytest.approx(0.31**2 / 2 / per_steradian, abs=0)


def test_maps_are_the_same_on_three_ranks_and_after_a_resume(folder, tmp_path):
    run_job("maps", "--out", tmp_path / "out", settings=SMALL | {"maps.count": 5})
    (tmp_path / "out" / "arrays" / "example.h5").unlink()
    run_job("maps", "--out", tmp_path / "out", settings=SMALL | {"maps.count": 30}, ranks=3)
    resumed, whole = (MapSet.read(open_result(path)).powers for path in (tmp_path / "out", folder))
    np.testing.assert_array_equal(resumed, whole[:30])
    np.testing.assert_array_equal(
        *(open_result(path).arrays("example")["zoom"] for path in (tmp_path / "out", folder))
    )


def test_the_example_is_the_first_map_and_is_masked(folder):
    result = open_result(folder)
    kappa = result.arrays("example_map")["kappa"]
    seen = kappa[kappa != np.float32(healpy.UNSEEN)]
    assert len(seen) / len(kappa) == pytest.approx(0.3636, abs=1e-3)
    assert np.mean(seen**2) == pytest.approx(MapSet.read(result).moments[0, 1], rel=1e-5)
    pictures = result.arrays("example")
    assert np.isfinite(pictures["mollweide"]).mean() == pytest.approx(0.3636 * np.pi / 4, rel=0.01)
    assert np.isfinite(pictures["zoom"]).all()


def figures(result):
    with style.report_style():
        found = [part for part in map_parts(result) if isinstance(part, Figure)]
        for part in found:
            part.drawing.draw_without_rendering()
    return [part.name for part in found]


def test_the_report_draws_three_figures(folder):
    assert figures(open_result(folder)) == ["sky", "variance", "correlation"]


def test_an_unfinished_folder_can_be_read_but_is_no_simulation(folder, tmp_path):
    shutil.copytree(folder, tmp_path / "out", ignore=lambda _, names: {"maps"} & set(names))
    result = open_result(tmp_path / "out")
    assert [row["mean_ratio"] for row in summarise(result)] == [None] * 4
    assert "no map has finished" in format_maps(result)
    assert figures(result) == ["sky"]
    with pytest.raises(InputError, match="fewer than two finished maps"):
        load_data(inference(tmp_path / "out"))
    shutil.rmtree(tmp_path / "out" / "arrays")
    assert (summarise(result), figures(result)) == ([], [])


def test_the_lensing_preset_is_binned_like_the_maps_and_loses_its_alignments(folder):
    problem = ready_problem(inference(folder, "model.emulator=false"))
    np.testing.assert_allclose(problem.true_mean, open_result(folder).arrays("maps")["input"], rtol=1e-4)
    assert problem.data.simulations.shape == (600, 4)
    np.testing.assert_allclose(np.diff(problem.model.x), 57 / 4)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["parameters.sigma_8.truth=0.8"], "sigma_8 is 0.8, not 0.827"),
        (["parameters.h.fixed=0.7"], "h is 0.7, not 0.73"),
        (["survey.density=10", "survey.f_sky=0.1"], "density is 10, not 30; survey.f_sky is 0.1"),
        (["model.power=halofit"], 'model.power is "halofit", not "eisenstein-hu"'),
        (["parameters.m_1.fixed=0.02"], "m_1 is 0.02, not 0"),
        (["survey.sigma_eps=0.4"], "sigma_eps is 0.4, not 0.31"),
        (["survey.nz_z0=0.7"], r"n\(z\) is not theirs"),
        (["survey.bins=2"], "2 redshift bins, not 1"),
        (["parameters.A_IA.min=-3", "parameters.A_IA.max=3", "parameters.A_IA.truth=1"], "no alignments"),
    ],
)
def test_a_study_that_differs_from_the_maps_is_refused(folder, overrides, message):
    with pytest.raises(InputError, match=message):
        load_data(inference(folder, *overrides))


def test_a_real_observation_may_have_another_cosmology(folder, tmp_path):
    np.savetxt(tmp_path / "observed.txt", [4e-8, 2e-8, 1.5e-8, 1e-8])
    study = inference(folder, f"data.observed={tmp_path / 'observed.txt'}", "parameters.h.fixed=0.7")
    assert load_data(study).simulations.shape == (600, 4)


def test_a_folder_that_holds_no_maps_is_refused(tmp_path):
    with pytest.raises(InputError, match="must be the result of a maps job"):
        load_data(inference(tmp_path))


def test_a_bad_mask_is_refused_once_and_leaves_no_folder(tmp_path):
    healpy.write_map(tmp_path / "mask.fits", np.zeros(3072, np.float32))
    settings = SMALL | {"maps.mask": tmp_path / "mask.fits"}
    result = run_job("maps", "--out", tmp_path / "out", settings=settings, ranks=2, status=2)
    assert result.stderr.count("masks the whole sky") == 1
    assert "Traceback" not in result.stderr
    assert not (tmp_path / "out").exists()


def test_maps_too_large_for_the_node_are_refused_with_a_size_that_fits(monkeypatch):
    monkeypatch.setattr(serial, "this_node", lambda: Node(cores=2, memory=1.2e9))
    checked = plan(load_study("maps-cluster"))
    assert checked.study.maps.highest_ell == 4000
    with pytest.raises(InputError, match=r"lower maps\.nside to 1024"):
        check_fits(checked, serial.SerialPool())


def test_maps_that_finish_before_the_windows_are_kept(folder, tmp_path):
    class ReversingPool(serial.SerialPool):
        def map(self, *arguments, **options):
            return reversed(list(super().map(*arguments, **options)))

    study = small_study(3)
    with open_job(tmp_path / "out", describe_study(study, "maps", 3), ReversingPool()) as job:
        execute(plan(study), job)
    late, usual = (MapSet.read(open_result(path)).powers for path in (tmp_path / "out", folder))
    np.testing.assert_array_equal(late, usual[:3])


def test_a_large_mask_file_is_charged_to_its_reader_and_not_to_every_map(tmp_path):
    healpy.write_map(tmp_path / "mask.fits", np.ones(12 * 256**2), dtype=float)
    study = small_study(2, f"maps.mask={tmp_path / 'mask.fits'}")
    asked = []

    class RecordingPool(serial.SerialPool):
        def submit(self, *arguments, memory=0):
            asked.append(memory)
            super().submit(*arguments, memory=memory)

    with open_job(tmp_path / "out", describe_study(study, "maps", 2), RecordingPool()) as job:
        execute(plan(study), job)
    reader, makers = asked[1], asked[-2:]
    assert reader - max(makers) > (tmp_path / "mask.fits").stat().st_size


@pytest.mark.parametrize(
    ("preset", "overrides", "message"),
    [
        ("quadratic", [], "lensing"),
        ("lensing", ["maps.mask_frame=ecliptic"], "for a mask file"),
        ("lensing", ["maps.field=gaussian", "maps.shift=0.02"], "for a log-normal field"),
        ("lensing", ["maps.mask=patch"], r"needs maps\.area"),
        ("lensing", ["maps.area=780"], 'is for maps.mask = "patch"'),
        ("lensing", ["maps.mask=patch", "maps.area=1"], "19 pixels at nside 256"),
        ("lensing", ["survey.bins=3", "maps.shift=[0.01, 0.02]"], "2 values for 3 redshift bins"),
        ("lensing", ["survey.bins=30", "maps.bands=20"], "9,300 points"),
    ],
)
def test_settings_that_cannot_apply_are_refused(preset, overrides, message):
    with pytest.raises(InputError, match=message):
        plan(load_study(preset, overrides))


@pytest.mark.slow
def test_calibrated_intervals_cover_with_maps_as_observations(folder, tmp_path):
    design = {"study.methods": "abc-calibrated", "study.n_s": 3, "study.replicates": 200}
    run_job("lensing", "--out", tmp_path / "out", settings={"covariance.simulations": folder, **design})
    (row,) = (row for row in summary(tmp_path / "out") if row["parameter"] == "S8")
    assert abs(row["coverage68"] - 0.683) < 3 * np.sqrt(0.683 * 0.317 / 200)
    assert row["coverage95"] > 0.95 - 3 * np.sqrt(0.95 * 0.05 / 200)


def test_maps_of_other_spectra_are_not_added(tmp_path, monkeypatch):
    def make(count):
        checked = plan(small_study(count))
        with open_job(tmp_path, describe_study(checked.study, "maps", count), serial.SerialPool()) as job:
            execute(checked, job)

    make(2)
    monkeypatch.setattr(
        prepare, "pair_spectra", lambda *given, real=prepare.pair_spectra: 1.01 * real(*given)
    )
    with pytest.raises(InputError, match="spectra are computed differently"):
        make(3)
    assert open_result(tmp_path).count("maps") == 2
