import pickle
import sys

import numpy as np
import pytest

import ccl_reference as ccl
from cmabc_hpc.app.assemble import build_problem
from cmabc_hpc.app.study import load_study, study_from_table
from cmabc_hpc.parallel.serial import SerialPool
from problem_support import ready_problem
from support import run


def study_of(parameters, **survey):
    return study_from_table(
        {
            "model": {"kind": "lensing"},
            "parameters": parameters,
            "survey": survey,
            "covariance": {"truth": "gaussian"},
            "study": {"n_s": 5},
        }
    )


def prior_draws(model, count):
    return model.parameters.prior.draw(count, rng=np.random.default_rng(5))


class BackwardPool(SerialPool):
    """Returns results in the opposite order, as workers of different speeds might."""

    def map(self, *arguments, **options):
        return reversed(list(super().map(*arguments, **options)))


@pytest.fixture(scope="module")
def paper():
    return ready_problem(load_study("lensing")).model


def test_the_presets_emulator_matches_pyccl(paper):
    for theta, tolerance in [
        ((0.29, 0.85), 1e-4),
        ((0.1, 1.2), 2e-3),
        ((0.985, 1.1), 2e-3),
        ((0.7, 0.2), 2e-3),
    ]:
        np.testing.assert_allclose(
            paper.mean(np.array([theta]))[0], ccl.paper_spectrum(*theta), rtol=tolerance
        )
    stored = paper.describe()
    assert 0 < stored["emulator_error_near"] < 1e-4
    assert 0 < stored["emulator_error_prior"] < 2e-3
    assert not any(note.is_warning for note in paper.notes)


def test_a_row_does_not_depend_on_its_block(paper):
    theta = prior_draws(paper, 3000)
    alone = [paper.mean(row[None])[0] for row in theta[::50]]
    np.testing.assert_allclose(paper.mean(theta)[::50], alone, rtol=1e-8)
    assert paper.mean(theta[:0]).shape == (0, 10)


def test_a_warm_cache_and_a_workers_copy_need_no_pyccl(paper, tmp_path):
    (tmp_path / "model").write_bytes(pickle.dumps(paper))
    script = """
import pickle, sys
sys.modules["pyccl"] = None
from cmabc_hpc.app.assemble import build_problem, prepare_problem
from cmabc_hpc.app.study import load_study
from cmabc_hpc.parallel.serial import SerialPool
fresh = prepare_problem(build_problem(load_study("lensing")), SerialPool()).model
for model in fresh, pickle.load(open("model", "rb")):
    model.covariance("gaussian+ssc")
    print(model.mean(model.parameters.fiducial[None]).tobytes().hex())
"""
    printed = run([sys.executable, "-c", script], cwd=tmp_path).stdout.split()
    assert printed == [paper.mean(paper.parameters.fiducial[None]).tobytes().hex()] * 2


def test_spectra_that_change_sign_are_followed_within_their_error_bars():
    parameters = {
        "A_IA": {"min": -5, "max": 5, "truth": 1},
        "Omega_m": {"fixed": 0.3},
        "S8": {"min": 0.7, "max": 0.9, "truth": 0.8},
    }
    model = ready_problem(study_of(parameters, bins=3, ell_count=4, f_sky=0.02)).model
    theta = prior_draws(model, 8)
    exact = model.direct(theta)
    assert ((exact.min(axis=0) < 0) & (exact.max(axis=0) > 0)).any()
    sigmas = np.linalg.norm(model.covariance("gaussian").whiten(model.mean(theta) - exact), axis=1)
    assert sigmas.max() < 0.3
    assert model.describe()["emulator_sigma_near"] < 0.05


@pytest.mark.parametrize("terms", ["GI", "GI+II"])
def test_the_alignment_amplitude_alone_is_exact(terms):
    table = {
        "model": {"kind": "lensing", "alignments": terms},
        "parameters": {
            "Omega_m": {"fixed": 0.3},
            "sigma_8": {"fixed": 0.8},
            "A_IA": {"min": -5, "max": 5, "truth": 1},
        },
        "covariance": {"truth": "gaussian"},
        "study": {"n_s": 5},
    }
    model = ready_problem(study_from_table(table)).model
    theta = prior_draws(model, 5)
    np.testing.assert_allclose(model.mean(theta), model.direct(theta), rtol=1e-10)


@pytest.mark.slow
def test_the_same_bits_come_from_any_order_of_results_and_from_the_cache(tmp_path, monkeypatch):
    study = study_of({"Omega_m": {"fixed": 0.3}, "sigma_8": {"min": 0.7, "max": 0.9, "truth": 0.8}})
    means, tasks = [], []
    for folder, pool in [("a", SerialPool()), ("b", BackwardPool()), ("a", SerialPool())]:
        monkeypatch.setenv("CMABC_CACHE", str(tmp_path / folder))
        model = build_problem(study).model
        model.prepare(pool)
        means.append(model.mean(prior_draws(model, 100)).tobytes())
        tasks.append(pool.tasks_done)
    assert means[0] == means[1] == means[2]
    assert tasks[0] == tasks[1] > tasks[2] == 0


@pytest.mark.slow
def test_where_pyccl_fails_the_emulator_gives_nan():
    parameters = {
        "Omega_m": {"fixed": 0.3},
        "sigma_8": {"fixed": 0.2},
        "n_spec": {"min": 0.3, "max": 1.1, "truth": 1.0},
    }
    model = ready_problem(study_of(parameters, f_sky=0.01)).model
    theta = np.array([[0.35], [0.95]])
    assert np.isnan(model.mean(theta)).all(axis=1).tolist() == [True, False]
    np.testing.assert_allclose(model.mean(theta), model.direct(theta), rtol=5e-3)
    assert "pyccl failed at" in model.notes[-1].text


@pytest.mark.slow
def test_less_matter_than_baryons_gives_nan():
    parameters = {"Omega_m": {"min": 0.01, "max": 0.4, "truth": 0.3}, "sigma_8": {"fixed": 0.8}}
    model = ready_problem(study_of(parameters, f_sky=0.01)).model
    assert np.isnan(model.mean(np.array([[0.02], [0.049], [0.06]]))).all(axis=1).tolist() == [
        True,
        True,
        False,
    ]
