import numpy as np
import pytest

import ccl_reference as ccl
from cmabc_hpc.app.study import load_study
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.models.ssc import PAPER_ELL, PAPER_MODE
from cmabc_hpc.theory.covariance.halo_model import halo_calculator
from problem_support import ready_problem


def relative_ssc(*overrides, preset="quadratic"):
    """1e4 Cov_SSC,ij / (C_i C_j)."""
    problem = ready_problem(load_study(preset, ["covariance.ssc_diagonal_excess=0", *overrides]))
    ssc = problem.model.covariance("gaussian+ssc").matrix() - problem.model.covariance("gaussian").matrix()
    return 1e4 * ssc / np.outer(problem.true_mean, problem.true_mean)


def table(tmp_path, matrix, ell=PAPER_ELL, keep=lambda i, j: True):
    rows = [
        (ell[i].round(2), ell[j].round(2), value) for (i, j), value in np.ndenumerate(matrix) if keep(i, j)
    ]
    np.savetxt(tmp_path / "ssc.txt", rows)
    return f"covariance.ssc={tmp_path / 'ssc.txt'}"


def test_the_papers_fit_has_one_mode_and_a_raised_diagonal():
    expected = np.outer(PAPER_MODE, PAPER_MODE) * (1 + 0.75 * np.eye(10))
    np.testing.assert_allclose(relative_ssc("covariance.ssc_diagonal_excess=0.75"), expected, rtol=1e-9)


@pytest.mark.parametrize("keep", [lambda i, j: True, lambda i, j: i <= j])
def test_a_table_is_interpolated_to_the_data(tmp_path, keep):
    ends = np.array([25.0, 4000.0])
    found = relative_ssc(table(tmp_path, np.array([[1.0, 0.5], [0.5, 0.25]]), ends, keep))
    mode = np.linspace(1, 0.5, 10)
    np.testing.assert_allclose(found, np.outer(mode, mode), rtol=1e-9)


@pytest.mark.parametrize(
    ("matrix", "keep", "message"),
    [
        (1 - np.eye(10), lambda i, j: True, "not positive semi-definite"),
        (np.tri(10), lambda i, j: True, "not symmetric"),
        (np.ones((10, 10)), lambda i, j: i + j != 1, "no row for ell_1 = 25, ell_2 = 466.67"),
        (np.ones((10, 10)), lambda i, j: max(i, j) < 5, "covers ell = 25 to 1791.67"),
    ],
)
def test_a_bad_table_is_refused(tmp_path, matrix, keep, message):
    with pytest.raises(InputError, match=message):
        relative_ssc(table(tmp_path, matrix, keep=keep))


def test_the_authors_table_is_refused_as_indefinite(public_data):
    with pytest.raises(InputError, match="not positive semi-definite"):
        relative_ssc(f"covariance.ssc={public_data / 'authors' / 'ssc_relative_10.txt'}")


def test_the_papers_fit_is_not_stretched_to_other_surveys():
    with pytest.raises(InputError, match="halo-model"):
        relative_ssc("survey.ell_max=5000")
    with pytest.raises(InputError, match="for one redshift bin"):
        relative_ssc("survey.bins=2", preset="lensing")


def test_the_halo_model_matches_pyccls_own_integral(tmp_path):
    import pyccl

    z, ell = ccl.PAPER_Z, np.array([50.0, 2000.0])
    curves = [z * np.exp(-((z - centre) ** 2) / 0.1) for centre in (0.5, 1.1)]
    np.savetxt(tmp_path / "nz.txt", np.column_stack([z, *curves]))
    found = relative_ssc(
        *("covariance.ssc=halo-model", "model.emulator=false", "abc.distance=inverse-variance"),
        *(f"survey.nz={tmp_path / 'nz.txt'}", "survey.ell=[50, 2000]", "survey.f_sky=0.1"),
        preset="lensing",
    )
    cosmo = ccl.cosmology()
    near, far = (ccl.tracer(cosmo, z, curve, amplitude=2) for curve in curves)
    response = pyccl.halos.halomod_Tk3D_SSC(cosmo, *halo_calculator(pyccl), a_arr=np.linspace(0.25, 1, 16))
    # pyccl's own grid is too coarse for the steep rise of this variance towards z = 0.
    a = 1 / (1 + 2.6 * np.linspace(1, 0, 150) ** 2)
    variance = a, pyccl.sigma2_B_disc(cosmo, a, fsky=0.1)
    ssc = pyccl.angular_cl_cov_SSC(
        cosmo, near, far, tracer3=far, tracer4=far, ell=ell, t_of_kk_a=response, sigma2_B=variance
    )
    expected = 1e4 * ssc / np.outer(ccl.spectrum(cosmo, far, far, ell), ccl.spectrum(cosmo, near, far, ell))
    np.testing.assert_allclose(found[4:6, 2:4], expected, rtol=3e-3)


def test_a_model_without_a_cosmology_takes_the_papers_for_the_halo_model():
    found = np.diag(relative_ssc("covariance.ssc=halo-model"))
    np.testing.assert_allclose(found[[0, -1]], [0.4553, 0.03627], rtol=3e-3)
