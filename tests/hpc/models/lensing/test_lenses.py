"""The model with lenses. The benchmarks probes_*.py do the same at full size."""

import json
import sys

import numpy as np
import pytest

from cmabc_analysis import open_result
from cmabc_hpc.app.assemble import build_problem
from cmabc_hpc.app.study import load_study
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.parallel.serial import SerialPool
from lensing_support import STAGE_III, fiducial_mean, lensing_model, sigmas
from support import ROOT, run_job

sys.path.insert(0, str(ROOT / "benchmarks"))

import probes_theory
from survey_support import survey_study

COSMOLOGY = {"Omega_m": 0.3, "S8": (0.7, 0.9)}
BIASES = {"b_1": 1.3, "b_2": 1.7}
SURVEY = STAGE_III | {"lens_bins": [0.3, 0.5, 0.7], "lens_density": [0.05, 0.05]}
ANGLES = {"statistics": ["xip", "xim", "gammat", "wtheta"], "theta_range": [10, 200], "points": 4}
SPECTRA = {"statistics": ["cl", "cl_ggl", "cl_clustering"], "ell_range": [30, 1000], "points": 4}


def model_of(parameters, model=(), data=ANGLES, survey=SURVEY, **tables):
    return lensing_model(COSMOLOGY | parameters, model, survey=survey, data=data, **tables)


def prepared(*arguments, **keys):
    model = model_of(*arguments, **keys)
    model.prepare(SerialPool())
    return model


@pytest.mark.parametrize(("clustering", "limit"), [("limber", 1e-3), ("non-limber+rsd", 1e-2)])
def test_the_spectra_are_pyccls(clustering, limit):
    assert probes_theory.against_pyccl(clustering) < limit


@pytest.mark.usefixtures("public_data")
@pytest.mark.parametrize(("name", "limit"), [("simple_B", 0.1), ("full_B", 0.3)])
@pytest.mark.slow
def test_des_y1_is_the_standard_librarys(name, limit):
    assert probes_theory.against_library(name) < limit


def test_the_point_masses_are_the_standard_librarys(public_data):
    problem = build_problem(survey_study("des-y1-extended"))
    beta = np.array(json.loads((public_data / "des_y1_3x2pt/points.json").read_text())["point_mass_beta"])
    layout, expected = problem.data.layout, np.zeros((5, 457))
    for point in np.flatnonzero(layout.statistic == "gammat"):
        lens, source = layout.pairs[point]
        expected[lens, point] = 1e4 * beta[lens, source] / np.radians(layout.x[point] / 60) ** 2
    np.testing.assert_allclose(problem.model.known_noise(), expected, rtol=0.02)


def test_bias_and_calibration_scale_their_own_bins():
    plain = fiducial_mean(model_of({"b_1": 1, "b_2": 1}))
    ratios = (fiducial_mean(model_of({"b_1": 1, "b_2": 2, "m_1": 0.1})) / plain).reshape(-1, 4)
    shear, gamma_t, w = [1.21, 1.1, 1], [1.1, 1, 2.2, 2], [1, 2, 4]
    np.testing.assert_allclose(ratios.T, [shear + shear + gamma_t + w] * 4)


@pytest.mark.parametrize("statistics", [["wtheta"], ["gammat"], ["xip"]])
def test_one_probe_alone_is_its_part_of_all_and_leaves_the_other_parameters_idle(statistics):
    parameters = {"b_1": (1, 2), "b_2": 1.7, "A_IA": (0, 1)}
    whole, alone = model_of(parameters), model_of(parameters, data=ANGLES | {"statistics": statistics})
    own = whole._layout["statistics"] == statistics[0]
    np.testing.assert_allclose(fiducial_mean(alone), fiducial_mean(whole)[own], rtol=1e-4)
    idle = {"wtheta": ["A_IA."], "gammat": [], "xip": ["b_1."]}[statistics[0]]
    assert [note.text.split()[-1] for note in alone.notes] == idle


@pytest.mark.slow
def test_the_emulator_follows_direct_calls_with_every_term():
    lenses = {
        "b_1": (1, 2),
        "b_2": (1, 2),
        "dz_lens_1": (-0.02, 0.02),
        "stretch_2": (0.8, 1.3),
        "alpha_mag_2": (0, 3),
    }
    tatt = {"A_IA": (-2, 2), "A_2": (-2, 2), "eta_2": (-2, 2), "b_TA": (0, 2)}
    model = prepared(lenses | tatt, {"clustering": "non-limber+rsd"})
    theta = model.parameters.prior.draw(4, rng=np.random.default_rng(0))
    assert sigmas(model, theta).max() < 0.1
    np.testing.assert_allclose(model.mean(theta)[2], model.mean(theta[2:3])[0], rtol=1e-7)


def test_the_errors_near_a_point_are_as_large_as_the_emulators_own():
    model = prepared(BIASES)
    theta = model.parameters.fiducial
    stated = np.linalg.norm(model.covariance("gaussian").whiten(model.errors_near(theta)), axis=1)
    assert stated.min() / 2 < sigmas(model, theta[None])[0] < 2 * stated.max()
    assert prepared(BIASES, {"emulator": False}).errors_near(theta) is None


def test_an_overdense_patch_raises_the_shear_and_lowers_the_clustering_of_biased_lenses():
    """Its power grows by about 2.5 delta, and the counts' own mean takes 2 b delta away."""
    tables = {"data": SPECTRA, "covariance": {"truth": "gaussian+ssc"}}
    model = prepared({"b_1": 3, "b_2": 3, "A_IA": 0}, {"emulator": False}, **tables)
    extra = model.covariance("gaussian+ssc").matrix() - model.covariance("gaussian").matrix()
    shear, clustering = 8, len(extra) - 4
    assert extra[shear, shear] > 0 and extra[clustering, clustering] > 0 > extra[shear, clustering]


@pytest.mark.parametrize(
    ("parameters", "keys", "message"),
    [
        ({"b_1": 1}, {}, r"needs the linear bias of each lens bin. Give \[parameters.b_2\]"),
        (BIASES | {"b_3": 1}, {}, "2 lens bins, and so b_1 to b_2"),
        (BIASES, {"data": {}, "survey": {}}, "the data have shear alone"),
        (BIASES, {"survey": STAGE_III}, "Give survey.lens_nz"),
        (BIASES, {"survey": SURVEY | {"lens_density": [1, 1, 1]}}, "3 values for 2 lens bins"),
        (BIASES | {"eta_2": 1}, {}, "does nothing without A_2"),
        (BIASES | {"A_2": 1}, {"model": {"alignments": "GI"}}, "have the II term"),
        (BIASES | {"A_s": 2e-9}, {}, "not both"),
    ],
)
def test_bad_studies_are_refused_before_any_work(parameters, keys, message):
    with pytest.raises(InputError, match=message):
        model_of(parameters, **keys)


def test_euclid_has_all_its_points_and_may_have_thirty_thousand():
    problem = build_problem(load_study("euclid-3x2pt"))
    assert (problem.size, len(problem.parameters.free)) == (351 * 32, 49)
    assert (
        build_problem(load_study("euclid-3x2pt", ["data.points=90", "data.ell_range=[30, 3000]"])).size
        > 30_000
    )


@pytest.mark.slow
def test_a_s_gives_the_universe_of_its_sigma_8():
    parameters = {"Omega_m": 0.3, "n_spec": (0.9, 1.0), "w0": -1.1, "wa": 0.4, **BIASES}
    settings, tables = {"power": "halofit", "k_max": 5}, {"survey": SURVEY, "data": ANGLES}
    model = lensing_model(parameters | {"A_s": (1.5e-9, 2.5e-9)}, settings, **tables)
    probes = model._theory.probes
    sigma_8 = probes.matter(probes.values({"n_spec": 0.95, "A_s": 2e-9})).sigma_8
    other = lensing_model(parameters | {"sigma_8": sigma_8}, settings, **tables)
    np.testing.assert_allclose(fiducial_mean(model), fiducial_mean(other), rtol=1e-4)
    model.prepare(SerialPool())
    assert model.parameters.reported[2:] == ("sigma_8", "S8")
    np.testing.assert_allclose(
        model.parameters.with_derived(model.parameters.fiducial[None])[0, 2:], sigma_8, rtol=1e-4
    )
    assert sigmas(model, model.parameters.prior.draw(3, rng=np.random.default_rng(0))).max() < 0.1


@pytest.mark.slow
def test_a_small_forecast_stores_blocks_and_finds_its_truth(tmp_path):
    held = {"Omega_m": 0.32, "w0": -1, "Omega_b": 0.05, "h": 0.67, "n_spec": 0.96, "eta_IA": 0}
    settings = {"model.power": "eisenstein-hu", "survey.bins": 2, "survey.lens_bins": 2, "data.points": 5}
    settings |= {f"parameters.{name}.fixed": value for name, value in held.items()} | {"survey.f_sky": 0.02}
    unused = [
        "wa",
        "log_T_AGN",
        *(f"{name}_{number}" for name in ("b", "dz", "m") for number in range(3, 14)),
    ]
    run_job(
        "euclid-3x2pt",
        "--out",
        tmp_path,
        settings=settings | {f"parameters.{name}": False for name in unused},
    )
    result = open_result(tmp_path)
    stored = result.arrays("problem")
    assert stored["guide"].shape == (50,) and stored["guide.blocks"].shape == (5, 10, 10)
    assert not len(stored["guide.modes"]) and len(stored["truth/gaussian+ssc.modes"])
    [run] = result.runs()
    sigma_8 = run["samples"][:, 0]
    mean = np.average(sigma_8, weights=run["weights"])
    assert abs(mean - 0.816) < 4 * np.sqrt(np.cov(sigma_8, aweights=run["weights"])) < 0.1
