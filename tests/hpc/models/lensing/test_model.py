"""The physics, without the emulator."""

import numpy as np
import pytest

import ccl_reference as ccl
from cmabc_hpc.app.assemble import build_problem
from cmabc_hpc.app.study import load_study, study_from_table
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.models import lensing
from problem_support import ready_problem


def free(truth):
    return {"min": truth - 0.04, "max": truth + 0.04, "truth": truth}


def direct_study(parameters, model=(), **survey):
    return study_from_table(
        {
            "model": {"kind": "lensing", "emulator": False, **dict(model)},
            "parameters": parameters,
            "survey": survey,
            "covariance": {"truth": "gaussian"},
            "study": {"n_s": 5},
        }
    )


@pytest.fixture(scope="module")
def paper():
    return ready_problem(load_study("lensing", ["model.emulator=false"])).model


def test_the_papers_model_matches_pyccls_own_integral(paper):
    np.testing.assert_allclose(
        paper.mean(np.array([[0.25, 0.9]]))[0], ccl.paper_spectrum(0.25, 0.9), rtol=5e-5
    )


def test_the_papers_model_is_within_a_percent_of_the_authors_spectra(paper, public_data):
    files = sorted((public_data / "authors").glob("spectrum_*.txt"))
    theta = np.array([path.stem.split("_")[1:] for path in files], float)
    assert len(files) == 5
    np.testing.assert_allclose(paper.mean(theta), [np.loadtxt(path)[:, 1] for path in files], rtol=0.01)


@pytest.mark.parametrize(
    ("name", "expected"), [("gaussian", [0.00323, 0.00473]), ("gaussian+ssc", [0.00347, 0.00615])]
)
def test_fisher_errors_match_an_independent_calculation(paper, name, expected):
    slopes = paper.covariance(name).whiten(paper.jacobian(paper.parameters.fiducial))
    np.testing.assert_allclose(np.sqrt(np.diag(np.linalg.inv(slopes @ slopes.T))), expected, rtol=0.01)


def test_a_study_that_names_two_parameters_has_the_papers_model(paper):
    problem = ready_problem(direct_study({"Omega_m": free(0.306), "sigma_8": free(0.827)}))
    np.testing.assert_allclose(problem.true_mean, paper.mean(paper.parameters.fiducial[None])[0], rtol=1e-10)
    assert "GI alignments" in problem.model.notes[-1].text


def test_tomography_with_every_parameter_matches_pyccl(tmp_path):
    z, ell = ccl.PAPER_Z, np.array([30.0, 300.0, 3000.0])
    curves = [np.exp(-((z - centre) ** 2) / 0.01) for centre in (0.4, 0.55, 1.3)]
    np.savetxt(tmp_path / "nz.txt", np.column_stack([z, *curves]))
    shared = {"Omega_m": 0.35, "h": 0.65, "Omega_b": 0.055, "n_spec": 1.0, "w0": -0.8}
    values = {"A_IA": 3.0, "S8": 0.75, "dz_1": 0.03, "dz_3": -0.1, **shared}
    parameters = {name: free(value) for name, value in values.items()}
    found = ready_problem(direct_study(parameters, nz=str(tmp_path / "nz.txt"), ell=ell.tolist())).true_mean

    cosmo = ccl.cosmology(sigma_8=0.75 / np.sqrt(0.35 / 0.3), **shared)
    bins = [ccl.tracer(cosmo, z, np.exp(-((z - centre) ** 2) / 0.01), 3.0) for centre in (0.43, 0.55, 1.2)]
    pairs = zip(*np.triu_indices(3), strict=True)
    expected = np.concatenate([ccl.spectrum(cosmo, bins[a], bins[b], ell) for a, b in pairs])
    assert expected.min() < 0 < expected.max()
    np.testing.assert_allclose(found, expected, rtol=1e-3)


def test_bands_are_means_of_the_spectrum_that_maps_use():
    parameters = {"Omega_m": free(0.3), "sigma_8": free(0.8), "A_IA": {"fixed": 0}}
    study, ell = direct_study(parameters, bands=True, ell=[2, 40, 700]), np.arange(700)
    spectrum = lensing.convergence_spectrum(study, ell)
    expected = [np.average(spectrum[band], weights=2 * ell[band] + 1) for band in np.s_[2:40, 40:]]
    assert spectrum[:2].tolist() == [0, 0]
    np.testing.assert_allclose(ready_problem(study).true_mean, expected, rtol=1e-6)
    cosmo, few = ccl.cosmology(0.3, 0.8), [2, 3, 17, 150, 699]
    shear = ccl.tracer(cosmo, ccl.PAPER_Z, ccl.PAPER_NZ)
    np.testing.assert_allclose(spectrum[few], ccl.spectrum(cosmo, shear, shear, few), rtol=2e-4)


def test_cosmologies_that_pyccl_cannot_compute_give_nan():
    parameters = {"Omega_m": free(0.3), "sigma_8": free(0.8), "n_spec": free(0.96)}
    model = ready_problem(direct_study(parameters)).model
    means = model.mean(np.array([[0.04, 0.8, 0.96], [0.3, 0.2, 0.5], [0.3, 0.8, 0.96]]))
    assert np.isnan(means).all(axis=1).tolist() == [True, True, False]
    with pytest.raises(InputError, match="cannot compute the fiducial cosmology"):
        ready_problem(direct_study(parameters | {"sigma_8": free(0.2), "n_spec": free(0.5)}))


def test_narrow_bins_need_the_ii_term():
    parameters = {"Omega_m": free(0.3), "sigma_8": free(0.8), "A_IA": {"fixed": 5}}
    with pytest.raises(InputError, match=r"GI\+II"):
        ready_problem(direct_study(parameters, {"alignments": "GI"}, bins=5))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"n_s": free(0.96)}, "Did you mean 'n_spec'"),
        ({"dz_2": free(0)}, "dz_1 to dz_1"),
        ({"h": {"fixed": 70}}, "h reaches 70"),
        ({"S8": free(0.8)}, "not both"),
        ({"Omega_b": {"fixed": 0.4}}, "must exceed Omega_b"),
        ({"dz_1": {"fixed": -1.5}}, "below z = 0"),
    ],
)
def test_bad_parameters_are_refused_before_any_work(change, message):
    with pytest.raises(InputError, match=message):
        build_problem(direct_study({"Omega_m": free(0.3), "sigma_8": free(0.8)} | change))
