"""Whole maps, at nside 16 with spectra shaped like the lensing ones."""

import itertools

import healpy
import numpy as np
import pytest

from cmabc_analysis.maps.covariance_check import MapSet
from cmabc_analysis.maps.scatter import CONSISTENT, NOT_CONSISTENT, variance_error
from cmabc_hpc.sky.bands import MapBands
from cmabc_hpc.sky.correlated import CorrelatedFields, solve_pair
from cmabc_hpc.sky.fields import band_limit
from cmabc_hpc.sky.footprint import euclid_footprint, round_patch
from cmabc_hpc.sky.mask import Mask
from cmabc_hpc.sky.observe import Sky, measure_map, shear_over_convergence
from cmabc_hpc.sky.predictions import make_estimator, unmasked_covariance

NSIDE, EDGES = 16, np.array([6, 15, 24, 33])
ELL = np.arange(band_limit(NSIDE) + 1)
SPECTRUM = (ELL > 1) * 2e-5 * (ELL + 10.0) ** -1.3
BETWEEN_BINS, NOISE = (
    np.array([[1, 0.9, 0.8], [0.9, 1.5, 1.7], [0.8, 1.7, 2.5]]),
    np.array([1e-7, 3e-7, 2e-7]),
)
WEIGHTS = {
    "none": lambda: np.ones(12 * NSIDE**2),
    "euclid": lambda: euclid_footprint(NSIDE),
    "weighted": lambda: euclid_footprint(NSIDE) * np.linspace(0.2, 1, 12 * NSIDE**2),
    "patch": lambda: round_patch(NSIDE, 0.1),
}


def make_sky(mask_name, shift, bins=1, is_shear=False, noise=NOISE, library="healpy"):
    gaussian = BETWEEN_BINS[:bins, :bins, None] * SPECTRUM
    if is_shear:
        gaussian[..., 2:] /= shear_over_convergence(len(ELL))[2:]
    shifts = None if shift is None else shift * np.arange(1, bins + 1)
    if shift is not None:
        for a, b in itertools.combinations_with_replacement(range(bins), 2):
            gaussian[a, b] = gaussian[b, a] = solve_pair(gaussian, shifts, (a, b))
    mask = Mask.from_weights(WEIGHTS[mask_name]())
    return Sky(7, CorrelatedFields.of(gaussian, shifts), mask, noise[:bins], EDGES[-1] - 1, is_shear, library)


def make_maps(mask_name, shift, count, bins=1, edges=EDGES, **options):
    sky, spectra = make_sky(mask_name, shift, bins, **options), BETWEEN_BINS[:bins, :bins, None] * SPECTRUM
    points = MapBands.of_all_pairs(edges, edges[1:], bins)
    wanted = points.applied(points.shapes, spectra)
    estimator, gaussian = make_estimator(sky, points, spectra, wanted)
    knox = unmasked_covariance(
        points, spectra, wanted, noise=sky.noise, f_sky=sky.mask.f_sky, convention="knox"
    )
    setup = {
        "pairs": points.pairs + 1,
        "lower": points.lower,
        "upper": points.upper,
        "input": wanted,
        "noise": sky.noise,
        "covariance_knox": knox,
        "variance_knox": np.diag(knox),
        "variance_paper": np.diag(knox) / 2,
        "variance_gaussian": gaussian,
        "skewness": np.squeeze([field.skewness for field in sky.fields.fields]),
    }
    rows, b_modes = [measure_map(sky, index) for index in range(count)], None
    if sky.is_shear:
        setup["b_input"] = (estimator.b_windows * spectra[*points.pairs.T]).sum(axis=1)
        b_modes = np.array([estimator.measure(row["masked_b_spectrum"]) for row in rows])
    powers = np.array([estimator.measure(row["masked_spectrum"]) for row in rows])
    return MapSet(setup, powers, np.array([row.get("moments") for row in rows]), b_modes)


@pytest.mark.parametrize("mask", ["none", "euclid", "weighted"])
def test_lognormal_maps_have_the_input_spectrum_and_the_formulas_skewness(mask):
    maps = make_maps(mask, 0.02, 800)
    for row in maps.bands():
        assert abs(row["mean_ratio"] - 1) < 3.5 * row["mean_error"] < 0.035
    skewness, error = maps.skewness()
    assert abs(skewness - maps.setup["skewness"]) < 3.5 * error < 0.05 * skewness


def test_full_sky_gaussian_maps_confirm_knox_and_reject_half_or_twice_it():
    maps = make_maps("none", None, 800)
    np.testing.assert_allclose(maps.setup["variance_gaussian"], maps.setup["variance_knox"], rtol=0.01)
    assert {(row["verdict_knox"], row["verdict_paper"]) for row in maps.bands()} == {
        (CONSISTENT, NOT_CONSISTENT)
    }
    maps.setup["variance_knox"] = 2 * maps.setup["variance_knox"]
    assert {row["verdict_knox"] for row in maps.bands()} == {NOT_CONSISTENT}


@pytest.mark.parametrize("mask", ["euclid", "weighted"])
def test_a_mask_lowers_the_variance_of_narrow_bands_as_predicted(mask):
    maps = make_maps(mask, None, 1500)
    variance, error = maps.powers.var(axis=0, ddof=1), variance_error(maps.powers)
    assert np.all(np.abs(variance / maps.setup["variance_gaussian"] - 1) < 3.5 * error)
    assert np.mean(variance / maps.setup["variance_knox"]) < 1 - 3.5 * error.mean() / np.sqrt(len(error))
    assert np.diag(maps.correlation(), 1).min() > 3 / np.sqrt(len(maps))


def test_a_lognormal_field_has_more_variance_than_a_gaussian_one():
    last = make_maps("none", 0.008, 1500).bands()[-1]
    assert last["variance_over_knox"] > 1 + 3.5 * last["variance_error"]
    assert last["verdict_knox"] == NOT_CONSISTENT


def test_full_sky_gaussian_shear_has_knoxs_covariance_between_all_pairs_and_no_b_modes():
    count = 600
    maps = make_maps("none", None, count, bins=3, is_shear=True)
    # Written out, so that the check shares nothing with the prediction.
    total = BETWEEN_BINS[:, :, None] * SPECTRUM + np.diag(NOISE)[:, :, None]
    expected = np.zeros((18, 18))
    for (i, (a, b)), (j, (c, d)) in itertools.product(enumerate(maps.pairs - 1), repeat=2):
        if i % 3 == j % 3:
            ell = np.arange(*EDGES[i % 3 :][:2])
            products = (total[a, c] * total[b, d] + total[a, d] * total[b, c])[ell]
            expected[i, j] = (2 * ell + 1) @ products / (2 * ell + 1).sum() ** 2
    np.testing.assert_allclose(maps.knox, expected, rtol=1e-10)
    error = np.sqrt((np.outer(*2 * [np.diag(expected)]) + expected**2) / count)
    assert np.abs((np.cov(maps.powers, rowvar=False) - expected) / error).max() < 4
    between, spread = maps.covariance_between_pairs()
    assert abs(between - 1) < 3.5 * spread < 0.15
    assert np.abs(maps.b_mode_pulls()).max() < 3.5
    assert np.abs(maps.setup["b_input"] / maps.setup["input"]).max() < 1e-4


def test_shear_without_noise_or_mask_has_no_b_modes():
    maps = make_maps("none", 0.02, 2, bins=2, is_shear=True, noise=np.zeros(2))
    assert np.abs(maps.b_modes / maps.powers).max() < 1e-3


@pytest.mark.parametrize(("mask", "is_shear"), [("weighted", True), ("patch", True), ("euclid", False)])
def test_masked_lognormal_bins_have_the_means_that_the_windows_predict(mask, is_shear):
    maps = make_maps(mask, 0.02, 300, bins=2, is_shear=is_shear)
    for row in maps.bands():
        assert abs(row["mean_ratio"] - 1) < 3.5 * row["mean_error"] < 0.12
    for index, expected in enumerate(maps.setup["skewness"]):
        skewness, error = maps.skewness(index)
        assert abs(skewness - expected) < 3.5 * error < 0.3 * expected
    if is_shear:
        assert np.abs(maps.b_mode_pulls()).max() < 3.5
        assert max(row["b_mode_expected"] / row["b_mode_error"] for row in maps.bands()) > 10


def test_the_lowest_multipoles_of_shear_have_the_models_power_and_not_that_of_the_convergence():
    first = make_maps("none", None, 400, edges=np.array([2, 3, 33]), is_shear=True).bands()[0]
    assert abs(first["mean_ratio"] - 1) < 3.5 * first["mean_error"] < 1 / 6


@pytest.mark.parametrize(("mask", "is_shear"), [("patch", True), ("weighted", True), ("euclid", False)])
def test_ducc0_gives_the_spectra_that_healpy_does(mask, is_shear):
    pytest.importorskip("ducc0")
    ours, theirs = (
        measure_map(make_sky(mask, 0.02, 2, is_shear, library=name), 3) for name in ("ducc0", "healpy")
    )
    assert ours.keys() == theirs.keys()
    for name, values in theirs.items():
        np.testing.assert_allclose(ours[name], values, rtol=0, atol=1e-10 * np.abs(values).max())


def test_a_patch_is_a_disc_of_its_area():
    patch = round_patch(64, 780 / 41_253)
    assert patch.mean() * 41_253 == pytest.approx(780, rel=0.01)
    radius = np.degrees(np.arccos(healpy.pix2vec(64, np.flatnonzero(patch))[0]))
    assert radius.max() == pytest.approx(np.sqrt(780 / np.pi), rel=0.02)
