"""Whole maps, at nside 16 with a spectrum shaped like the lensing one."""

import numpy as np
import pytest

from cmabc_analysis.maps import CONSISTENT, NOT_CONSISTENT, MapSet, variance_error
from cmabc_hpc.methods.maps.prepare import make_estimator
from cmabc_hpc.sky.bands import top_hats
from cmabc_hpc.sky.fields import Field, band_limit
from cmabc_hpc.sky.footprint import euclid_footprint
from cmabc_hpc.sky.mask import Mask
from cmabc_hpc.sky.observe import Sky, measure_map
from cmabc_hpc.theory.gaussian_covariance import band_variance

NSIDE, EDGES, NOISE = 16, np.array([6, 15, 24, 33]), 1e-7
ELL = np.arange(band_limit(NSIDE) + 1)
SPECTRUM = (ELL > 1) * 2e-5 * (ELL + 10.0) ** -1.3
HATS = top_hats(EDGES, len(ELL))
WEIGHTS = {
    "none": lambda: np.ones(12 * NSIDE**2),
    "euclid": lambda: euclid_footprint(NSIDE),
    "weighted": lambda: euclid_footprint(NSIDE) * np.linspace(0.2, 1, 12 * NSIDE**2),
}


def make_maps(mask_name, shift, count):
    mask = Mask.from_weights(WEIGHTS[mask_name]())
    estimator, gaussian = make_estimator(EDGES, SPECTRUM, NOISE, mask)
    sky = Sky(7, SPECTRUM, Field.with_spectrum(SPECTRUM, shift), mask, NOISE, EDGES[-1] - 1)
    rows = [measure_map(sky, index) for index in range(count)]
    knox = band_variance(SPECTRUM, HATS, ELL, noise=NOISE, f_sky=mask.f_sky, convention="knox")
    setup = {
        "edges": EDGES,
        "input": HATS @ SPECTRUM,
        "variance_knox": knox,
        "variance_paper": knox / 2,
        "variance_gaussian": gaussian,
        "skewness": sky.field.skewness,
    }
    powers = np.array([estimator.measure(row["masked_spectrum"]) for row in rows])
    return MapSet(setup, powers, np.array([row["moments"] for row in rows]))


@pytest.mark.parametrize("mask", WEIGHTS)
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
