"""Correlation functions that were taken at single angles, and not averaged over bins."""

import numpy as np
import pytest
import sacc
from scipy.special import jv

from cmabc_hpc.inputs.input_file import InputFile
from cmabc_hpc.inputs.observation import read_survey_file
from cmabc_hpc.inputs.study.data_settings import DataSettings
from cmabc_hpc.theory.binning import Binning
from cmabc_hpc.theory.covariance.gaussian import gaussian_covariance
from cmabc_hpc.theory.statistics.base import ARCMIN

EDGES = np.geomspace(4, 64, 5)
THETA = np.sqrt(EDGES[1:] * EDGES[:-1])


def spectrum(ell):
    return 1e-9 * (ell / 100) * np.exp(-ell / 150)


def read(folder, window=lambda index: None, **settings):
    file, z = sacc.Sacc(), np.linspace(0, 2, 20)
    file.add_tracer("NZ", "source_0", z, z * np.exp(-3 * z))
    for sign in ("plus", "minus"):
        for index, theta in enumerate(THETA):
            tags = {"window": found} if (found := window(index)) else {}
            file.add_data_point(f"galaxy_shear_xi_{sign}", ("source_0",) * 2, 1e-5, theta=theta, **tags)
    file.save_fits(str(folder / "xi.fits"), overwrite=True)
    observed = InputFile.find("data.observed", "xi.fits", folder)
    return read_survey_file(observed, observed.path, DataSettings(observed=observed, **settings))


def top_hat(index):
    return sacc.TopHatWindow(*EDGES[index : index + 2])


@pytest.mark.parametrize("window", [lambda index: None, top_hat])
def test_the_mean_is_at_each_angle_and_the_noise_that_of_its_bin(tmp_path, window):
    sampled = Binning.of(read(tmp_path, window, windows="sampled").layout)
    binned = Binning.of(read(tmp_path, top_hat).layout)
    ell = np.arange(0.5, 5000)
    exact = np.concatenate([jv(n, np.outer(THETA * ARCMIN, ell)) @ (ell * spectrum(ell)) for n in (0, 4)]) / (
        2 * np.pi
    )
    errors = [
        np.abs((each.windows @ spectrum(each.ell))[each.band] - exact).max() / exact.max()
        for each in (sampled, binned)
    ]
    assert errors[0] < 1e-3 < 1e-2 < errors[1]
    variances = [
        gaussian_covariance(
            spectrum(each.ell)[None, None], each, noise=np.array([1e-9]), f_sky=0.1, convention="knox"
        ).variances
        for each in (sampled, binned)
    ]
    assert variances[0] == pytest.approx(variances[1], rel=1e-6, abs=0)


def test_a_tabulated_window_in_angle_is_warned_of_until_the_study_chooses(tmp_path):
    def tabulated(index):
        return sacc.Window(np.linspace(*EDGES[index : index + 2], 5), np.ones(5))

    assert any(
        note.is_warning and "tabulated windows" in note.text for note in read(tmp_path, tabulated).notes
    )
    assert not any(note.is_warning for note in read(tmp_path, tabulated, windows="sampled").notes)
