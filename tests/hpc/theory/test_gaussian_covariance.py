from dataclasses import replace

import numpy as np
import pytest

from cmabc_hpc.inputs.data import Data
from cmabc_hpc.inputs.study.survey_settings import SurveySettings
from cmabc_hpc.inputs.surveys.binning import make_binning
from cmabc_hpc.theory.covariance.gaussian import gaussian_blocks, gaussian_covariance


def test_knox_is_the_covariance_of_spectra_measured_from_gaussian_modes():
    binning = make_binning(SurveySettings(bands=True, ell=(2, 5, 8)), Data(), bins=2)
    signal, noise = np.array([[2.0, -1.0], [-1.0, 3.0]]), np.array([0.5, 1.5])
    spectra = signal[:, :, None] / binning.ell
    expected = gaussian_covariance(spectra, binning, noise=noise, f_sky=1, convention="knox")

    rng, skies = np.random.default_rng(1), 40_000
    measured = []
    for index, ell in enumerate(binning.ell.astype(int)):
        modes = rng.multivariate_normal([0, 0], spectra[..., index] + np.diag(noise), (skies, 2 * ell + 1))
        measured.append(np.einsum("sma,smb->sab", modes, modes) / (2 * ell + 1))
    vectors = np.einsum("kl,lsab->sabk", binning.windows, measured)[:, *binning.pairs.T, binning.band]
    # The kurtosis of a band with 21 modes makes the error of a variance sqrt(2.6 / skies).
    np.testing.assert_allclose(np.cov(expected.whiten(vectors).T), np.eye(6), atol=4 * np.sqrt(2.6 / skies))


@pytest.mark.parametrize(("convention", "factor"), [("paper", 1), ("knox", 2)])
def test_points_stand_for_bands_as_wide_as_their_spacing(convention, factor):
    binning = make_binning(SurveySettings(), Data(), bins=1)
    spectrum = 1 / binning.ell
    found = gaussian_covariance(
        spectrum[None, None], binning, noise=np.array([1e-3]), f_sky=0.4, convention=convention
    )
    expected = factor * (spectrum + 1e-3) ** 2 / (0.4 * (2 * binning.ell + 1) * 3975 / 9)
    np.testing.assert_allclose(found.values, expected)


def test_a_bands_variance_counts_its_modes():
    binning = make_binning(SurveySettings(bands=True, ell=(10, 50, 200)), Data(), bins=1)
    flat, options = np.full(len(binning.ell), 3.0), {"f_sky": 0.5, "convention": "knox"}
    expected = 2 * 4.0**2 / (0.5 * np.diff(np.square([10, 50, 200])))
    found = gaussian_covariance(flat[None, None], binning, noise=np.ones(1), **options)
    np.testing.assert_allclose(found.values, expected)


def test_cross_spectra_at_points_mix_only_at_the_same_multipole():
    binning = make_binning(SurveySettings(ell=(100, 200)), Data(), bins=2)
    spectra = np.array([[2.0, 1.0], [1.0, 3.0]])[:, :, None].repeat(2, axis=2)
    found = gaussian_covariance(spectra, binning, noise=np.ones(2), f_sky=1, convention="knox").values
    by_pair = [[18, 6, 2], [6, 13, 8], [2, 8, 32]]
    np.testing.assert_allclose(found, np.kron(by_pair, np.diag(1 / np.array([201e2, 401e2]))))


@pytest.mark.parametrize("bands", [False, True])
def test_blocks_by_band_are_the_whole_matrix(bands):
    binning = make_binning(SurveySettings(bands=bands, ell=(10, 20, 50, 90)), Data(), bins=3)
    kept, root = np.arange(len(binning.x)) % 5 != 0, np.random.default_rng(0).random((3, 3, len(binning.ell)))
    binning = replace(binning, x=binning.x[kept], pairs=binning.pairs[kept], band=binning.band[kept])
    spectra, options = np.einsum("ikl,jkl->ijl", root, root), {"f_sky": 0.3, "convention": "knox"}
    blocks, whole = (
        make(spectra, binning, noise=np.arange(3.0), **options)
        for make in (gaussian_blocks, gaussian_covariance)
    )
    np.testing.assert_allclose(blocks.matrix(), whole.values)
