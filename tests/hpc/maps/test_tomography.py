"""Tomographic shear maps of a study or of a survey's file, and those maps as the simulations."""

import json
import math

import numpy as np
import pytest
import sacc

from cmabc_analysis import open_result, summarise
from cmabc_analysis.maps.covariance_check import MapSet, format_maps
from cmabc_analysis.output import style
from cmabc_analysis.report.figures.maps import map_parts
from cmabc_analysis.report.parts import Figure
from cmabc_hpc.app.batch.maps import make_maps, with_own_maps
from cmabc_hpc.app.study import load_study, study_from_table
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.inputs.load import load_data
from cmabc_hpc.methods.maps.plan import plan
from cmabc_hpc.parallel.serial import SerialPool
from problem_support import ready_problem
from support import run_job, summary

SHEAR = {"maps.observable": "shear", "maps.nside": 16, "maps.count": 200, "model.emulator": False}
TWO_BINS = SHEAR | {"survey.bins": 2, "maps.ell_min": 6, "maps.bands": 3, "covariance.convention": "knox"}
#: A file's pairs and bands, in neither of the usual orders.
POINTS = [(pair, band) for band in [(20, 32), (8, 20)] for pair in [(1, 1), (1, 0), (0, 0)]]


def study_of(settings):
    return load_study(
        "lensing", [f"{key}={json.dumps(value, default=str)}" for key, value in settings.items()]
    )


def made(folder, settings):
    make_maps(study_of(settings), folder, SerialPool(), math.inf)
    return MapSet.read(open_result(folder))


def write_sacc(path, values=None, points=POINTS, power=2, variances=None):
    """Each window is a top hat times ell^power."""
    file, z, ell = sacc.Sacc(), np.linspace(0.05, 2, 40), np.arange(60)
    for index, scale in enumerate((0.3, 0.6)):
        file.add_tracer("NZ", f"source_{index}", z, z**2 * np.exp(-((z / scale) ** 1.5)))
    weights = np.array([(low <= ell) * (ell < high) * ell**power / (high - low) for _, (low, high) in points])
    window = sacc.BandpowerWindow(ell, weights.T)
    for index, (pair, band) in enumerate(points):
        value, tags = 1e-5 if values is None else values[index], {"window": window, "window_ind": index}
        file.add_data_point(
            "galaxy_shear_cl_ee", [f"source_{b}" for b in pair], value, ell=np.mean(band), **tags
        )
    if variances is not None:
        file.add_covariance(variances)
    file.save_fits(path, overwrite=True)
    return SHEAR | {"data.observed": path, "data.windows": "stored"}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    made(path := tmp_path_factory.mktemp("shear") / "result", TWO_BINS)
    return path


@pytest.fixture(scope="module")
def of_file(tmp_path_factory):
    """The maps of a SACC file, and their folder."""
    path = tmp_path_factory.mktemp("file")
    return made(path / "maps", write_sacc(path / "data.fits") | {"maps.count": 60}), path / "maps"


def test_the_summary_has_a_row_for_each_pair_and_band(folder):
    rows = summarise(open_result(folder))
    assert [(row["pair"], row["ell_min"]) for row in rows] == [
        (pair, ell) for pair in ("1-1", "1-2", "2-2") for ell in (6, 15, 24)
    ]
    assert [row["correlation_with_next"] is None for row in rows] == [False, False, True] * 3
    for row in rows:
        assert abs(row["mean_ratio"] - 1) < 4 * row["mean_error"] < 0.06
        assert abs(row["b_mode_ratio"] - row["b_mode_expected"]) < 4 * row["b_mode_error"]
    assert "knox gives S8 an error of" in format_maps(open_result(folder))


def test_each_bin_has_its_own_share_of_the_galaxies(folder):
    noise = 0.31**2 / 2 / (15 * (60 * 180 / np.pi) ** 2)
    np.testing.assert_allclose(open_result(folder).arrays("maps")["noise"], [noise, noise], rtol=1e-3)


def test_the_report_draws_four_figures(folder):
    with style.report_style():
        found = {part.name: part for part in map_parts(open_result(folder)) if isinstance(part, Figure)}
        found["variance"].drawing.draw_without_rendering()
    assert list(found) == ["sky", "variance", "correlation", "b_modes"]
    assert found["sky"].title == "Shear over convergence"


def test_the_model_is_binned_like_the_maps_and_the_s8_weights_recover_its_s8(folder):
    problem, maps = (
        ready_problem(study_of(TWO_BINS | {"covariance.simulations": folder})),
        MapSet.read(open_result(folder)),
    )
    np.testing.assert_allclose(problem.true_mean, maps.setup["input"], rtol=1e-4)
    theta = problem.parameters.fiducial
    jacobian = (problem.model.mean(theta + 1e-3 * np.eye(2)) - problem.true_mean) / 1e-3
    # The posterior of a linear model, whose flat priors have their widths' variances.
    fisher = jacobian @ np.linalg.solve(maps.knox, jacobian.T)
    posterior = np.linalg.inv(fisher + np.diag(12 / problem.parameters.prior.width**2))
    gradient = np.sqrt(theta[0] / 0.3) * np.array([theta[1] / (2 * theta[0]), 1])
    assert maps.s8["error_knox"] == pytest.approx(np.sqrt(gradient @ posterior @ gradient), rel=0.02)
    np.testing.assert_allclose(jacobian @ maps.s8["weights"], gradient @ posterior @ fisher, rtol=0.02)
    claimed = maps.s8["weights"] @ maps.knox @ maps.s8["weights"] + maps.s8["prior_variance"]
    assert claimed == pytest.approx(maps.s8["error_knox"] ** 2)


def test_maps_are_measured_in_a_files_bands_order_and_units(of_file):
    maps, ell = of_file[0], np.arange(41)
    assert list(maps.labels) == ["2-2", "1-2", "1-1"] * 2
    expected = [(ell**2 * maps.setup["spectrum"][pair])[slice(*band)].mean() for pair, band in POINTS]
    np.testing.assert_allclose(maps.setup["input"], expected, rtol=1e-3)
    for row in maps.bands():
        assert abs(row["mean_ratio"] - 1) < 4 * row["mean_error"] < 0.12
        assert abs(row["variance_over_knox"] - row["gaussian_over_knox"]) < 4 * row["variance_error"]


def test_cuts_and_another_order_pick_the_maps_points(of_file, tmp_path):
    maps, folder = of_file
    settings = write_sacc(tmp_path / "data.fits", maps.powers[0, ::-1], POINTS[::-1])
    data = load_data(study_of(settings | {"covariance.simulations": folder, "data.x_min": 20}))
    np.testing.assert_array_equal(data.simulations, maps.powers[:, 2::-1])
    assert not any(note.is_warning for note in data.notes)


@pytest.mark.parametrize(
    ("file", "keys", "message"),
    [
        ({"power": 0}, {}, "units differ"),
        ({"points": [(pair, (8, 32)) for pair, _ in POINTS[:3]]}, {}, "no such one"),
        ({}, {"survey.density": 6}, "density is 6, not 30"),
    ],
)
def test_maps_of_other_data_are_refused(of_file, tmp_path, file, keys, message):
    settings = write_sacc(tmp_path / "data.fits", **file) | keys
    with pytest.raises(InputError, match=message):
        load_data(study_of(settings | {"covariance.simulations": of_file[1]}))


def test_data_that_speak_against_the_maps_get_warnings(of_file, tmp_path):
    maps, folder = of_file
    settings = write_sacc(tmp_path / "data.fits", 2 * maps.setup["input"], variances=5 * np.diag(maps.knox))
    notes = " ".join(map(str, load_data(study_of(settings | {"covariance.simulations": folder})).notes))
    assert "has 2 times the power of the maps" in notes
    assert "variances are 0.2 times" in notes


def test_a_folder_extends_with_new_values_in_the_file_but_not_with_new_bands(tmp_path):
    path, few = tmp_path / "data.fits", {"maps.count": 2}
    made(tmp_path / "out", write_sacc(path) | few)
    assert len(made(tmp_path / "out", write_sacc(path, np.full(6, 2e-5)) | {"maps.count": 3})) == 3
    for settings in (write_sacc(path, points=POINTS[:3]), SHEAR):
        with pytest.raises(InputError, match=r"the bands, n\(z\) and noise of data.observed"):
            made(tmp_path / "out", settings | few)


def test_bands_beyond_the_maps_are_refused_with_two_ways_out(tmp_path):
    settings = write_sacc(tmp_path / "data.fits", points=[*POINTS, ((0, 0), (32, 50))])
    with pytest.raises(InputError, match=r"maps\.nside = 32, or .* data\.x_max = 33\.5"):
        plan(study_of(settings))
    assert len(plan(study_of(settings | {"maps.nside": 32})).survey.points.x) == 7
    assert len(plan(study_of(settings | {"data.x_max": 33.5})).survey.points.x) == 6


@pytest.mark.parametrize("statistic", ["xip", "cosebis"])
def test_real_space_statistics_are_refused(tmp_path, folder, statistic):
    np.savetxt(tmp_path / "data.txt", np.full(9, 1e-5))
    keys = {
        "statistics": [statistic],
        "theta_range": [1, 100],
        "points": 3,
        "observed": tmp_path / "data.txt",
    }
    settings = TWO_BINS | {f"data.{key}": value for key, value in keys.items()}
    for use in (plan, load_data):
        with pytest.raises(InputError, match=f"cannot simulate {statistic}.* arcminutes"):
            use(study_of(settings | {"covariance.simulations": folder}))


def test_a_plain_table_with_declared_bands_is_measured_in_them_and_cut(tmp_path):
    np.savetxt(tmp_path / "data.txt", np.full(6, 1e-8))
    keys = {"statistics": ["cl"], "ell_edges": [5, 12, 30], "observed": tmp_path / "data.txt"}
    settings = TWO_BINS | {f"data.{key}": value for key, value in keys.items()} | {"maps.count": 3}
    maps = made(tmp_path / "maps", settings)
    assert [(row["ell_min"], row["ell_max"]) for row in maps.bands()] == [(5, 11), (12, 29)] * 3
    data = load_data(study_of(settings | {"covariance.simulations": tmp_path / "maps", "data.x_max": 12}))
    np.testing.assert_array_equal(data.simulations, maps.powers[:, ::2])


def test_a_kids_file_gives_its_own_noise_and_the_exact_windows_of_its_band_powers(public_data):
    table = {"observed": public_data / "kids1000" / "bandpowers.fits", "statistics": ["bandpowers"]}
    table |= {"theta_range": [0.5, 300], "ell_range": [100, 1500]}
    study = study_from_table(
        {
            "model": {"kind": "lensing"},
            "parameters": {"Omega_m": {"fixed": 0.3}, "S8": {"min": 0.5, "max": 1}},
            "data": json.loads(json.dumps(table, default=str)),
            "maps": {"observable": "shear", "nside": 1024},
        }
    )
    survey = plan(study).survey
    assert survey.noise[0] == pytest.approx(0.2696**2 / 0.5527 / (60 * 180 / np.pi) ** 2, rel=1e-3)
    # The maps lose the windows' tails beyond ell = 2048, which are 4% of the last band.
    whole = survey.sampling.in_bands((survey.sampling.ell + 30) ** -1.4)
    np.testing.assert_allclose(survey.points.shapes @ (np.arange(2049) + 30) ** -1.4, whole, rtol=0.05)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"maps.count": 10, "study.n_s": 10}, r"Set maps\.count = 11"),
        ({"parameters.A_IA.min": -3, "parameters.A_IA.max": 3, "parameters.A_IA.truth": 1}, "no alignments"),
        ({"data.observed": "short.txt"}, "has 4 points, and the maps have 9 bands"),
        ({"data.observed": "data.txt", "survey.f_sky": 0.02}, r"maps\.area = 825"),
        ({"covariance.simulations": "data.txt"}, "Leave one of them out"),
        ({"study.methods": "abc", "abc.distance": "mahalanobis", "study.n_s": 3}, "mahalanobis"),
    ],
)
def test_an_inference_that_would_be_refused_makes_no_maps(tmp_path, monkeypatch, keys, message):
    monkeypatch.chdir(tmp_path)
    np.savetxt("data.txt", np.full(9, 1e-8))
    np.savetxt("short.txt", np.full(4, 1e-8))
    study = study_of(TWO_BINS | {"maps.as_simulations": True, "study.methods": "abc-calibrated"} | keys)
    with pytest.raises(InputError, match=message):
        with_own_maps(study, tmp_path / "out", SerialPool(), math.inf)
    assert not (tmp_path / "out-maps").exists()


@pytest.mark.slow
def test_one_command_makes_the_missing_maps_on_any_ranks_and_its_intervals_cover(folder, tmp_path):
    design = {"study.methods": "abc-calibrated", "study.n_s": 5, "study.replicates": 200}
    settings = TWO_BINS | design | {"model.emulator": True, "maps.as_simulations": True}
    costs = run_job("lensing", "--dry-run", settings=settings, cwd=tmp_path).stdout
    assert "200 maps" in costs
    assert "200 runs" in costs
    run_job("maps", settings=settings | {"maps.count": 7}, cwd=tmp_path)
    run_job("lensing", settings=settings, ranks=3, cwd=tmp_path)
    ours, serial = (
        MapSet.read(open_result(path)) for path in (tmp_path / "results" / "lensing-maps", folder)
    )
    np.testing.assert_array_equal([ours.powers, ours.b_modes], [serial.powers, serial.b_modes])
    refusal = run_job("lensing", settings=settings | {"maps.count": 201}, cwd=tmp_path, status=2).stderr
    assert "covariance.simulations has changed" in refusal
    assert len(MapSet.read(open_result(tmp_path / "results" / "lensing-maps"))) == 200
    (row,) = (row for row in summary(tmp_path / "results" / "lensing") if row["parameter"] == "S8")
    assert abs(row["coverage68"] - 0.683) < 3 * np.sqrt(0.683 * 0.317 / 200)
    assert row["coverage95"] > 0.95 - 3 * np.sqrt(0.95 * 0.05 / 200)
