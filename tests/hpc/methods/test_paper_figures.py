import numpy as np
import pytest

from cmabc_hpc.app.assemble import build_problem
from cmabc_hpc.app.study import load_study
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.methods import paper_figures
from cmabc_hpc.models.quadratic import quadratic_spectrum
from likelihood_support import problem_of, serial_job
from support import PAPER_STUDIES, ROOT


def test_the_sampling_study_follows_the_analytic_means_and_marks_what_is_undefined():
    arrays = paper_figures.sampling_study(1, serial_job(), draws=500)
    n_s = arrays["n_s"]
    assert np.isfinite(arrays["variance/covariance/normal"]).all()
    assert np.array_equal(np.isfinite(arrays["variance/covariance/wishart"]), n_s > 10)
    for estimator in ("covariance", "biased", "debiased"):
        exists = np.isfinite(arrays[f"variance/{estimator}/analytic"])
        assert np.array_equal(np.isfinite(arrays[f"variance/{estimator}/normal"]), exists)
        for route in paper_figures.ROUTES:
            miss = arrays[f"mean/{estimator}/{route}"] - arrays[f"mean/{estimator}/analytic"]
            pulls = miss / np.sqrt(arrays[f"variance/{estimator}/analytic"] / 500)
            # Without a fourth moment, a mean of 500 draws is far from normal.
            assert np.abs(pulls[np.isfinite(arrays[f"variance_error/{estimator}/{route}"])]).max() < 4


def test_each_parabola_refits_only_its_own_parameter():
    ell, truth = np.geomspace(25, 4000, 20), np.array([[0.3, 0.8], [0.3, 0.9], [0.33, 0.8]])
    spectra = np.array([quadratic_spectrum(*point, ell) for point in truth])
    assert paper_figures.fit_parabolas(ell, spectra, np.array([0.2, 1.0])) == pytest.approx(truth, rel=1e-6)


def test_the_parabola_mimics_the_real_spectrum():
    arrays = paper_figures.parabola_study(load_study("lensing"), serial_job())
    assert np.abs(np.log(arrays["parabolas"] / arrays["spectra"])).max() < 0.3
    assert arrays["fits"][1, 1] > arrays["fits"][0, 1] and arrays["fits"][2, 0] > arrays["fits"][0, 0]


def test_the_authors_own_spectrum_of_the_lensing_experiment_is_lower_than_their_parabola(public_data):
    ell, spectrum = np.loadtxt(public_data / "authors" / "spectrum_0.306_0.827.txt").T
    fits = paper_figures.fit_parabolas(ell, np.array([spectrum] * 3), np.array([0.306, 0.827]))
    assert fits[0] == pytest.approx([0.31, 0.66], abs=0.005)


def test_another_model_is_refused():
    with pytest.raises(InputError, match="needs the lensing model"):
        paper_figures.plan(problem_of("quadratic"), "paper-figures")


def test_several_redshift_bins_are_refused():
    with pytest.raises(InputError, match='"paper-figures" draws the spectrum of one redshift bin'):
        paper_figures.plan(
            build_problem(load_study("lensing", ["survey.bins=2", "covariance.truth=gaussian"])),
            "paper-figures",
        )


def test_make_paper_names_every_preset_of_the_paper_and_each_loads():
    [line] = [
        line for line in (ROOT / "Makefile").read_text().splitlines() if line.startswith("PAPER_STUDIES")
    ]
    assert {load_study(f"paper/{name}").name for name in PAPER_STUDIES} == set(line.split()[2:])
