import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cmabc_analysis.maps.covariance_check import MapSet
from cmabc_analysis.maps.scatter import CONSISTENT, NOT_CONSISTENT, TOO_FEW, variance_error, verdict


def verdicts(samples, predicted):
    ratios, errors = samples.var(axis=0, ddof=1) / predicted, variance_error(samples)
    return np.array(
        [verdict(ratio, error, len(samples)) for ratio, error in zip(ratios, errors, strict=True)]
    )


@pytest.mark.parametrize("modes", [5, 20, 1000])
def test_the_error_of_a_variance_allows_for_the_kurtosis(modes):
    samples = np.random.default_rng(modes).chisquare(modes, (1000, 800))
    scatter = samples.var(axis=0, ddof=1).std() / (2 * modes)
    # The scatter of 800 variances is known to 2.5%; at 5 modes the Gaussian error would be 33% low.
    assert np.sqrt(np.mean(variance_error(samples) ** 2)) == pytest.approx(scatter, rel=0.1)


@pytest.mark.parametrize(("modes", "count"), [(5, 20), (5, 200), (20, 50), (1000, 20), (1000, 200)])
def test_a_right_variance_is_seldom_rejected(modes, count):
    samples = np.random.default_rng(count).chisquare(modes, (count, 4000))
    # Nominally 0.27% +- 0.08%; a band of very few modes may pass 1%, as its kurtosis is hard to measure.
    assert np.mean(verdicts(samples, 2 * modes) == NOT_CONSISTENT) < (0.02 if modes == 5 else 0.007)


@pytest.mark.parametrize(
    ("factor", "expected"), [(0.5, NOT_CONSISTENT), (1, CONSISTENT), (2, NOT_CONSISTENT)]
)
def test_a_variance_wrong_by_two_is_rejected(factor, expected):
    samples = np.random.default_rng(3).chisquare(100, (300, 1000))
    assert np.mean(verdicts(samples, 200 * factor) == expected) > 0.99


@pytest.mark.parametrize("count", [2, 19, 30])
def test_few_maps_confirm_nothing(count):
    samples = np.random.default_rng(4).standard_normal((count, 300))
    assert CONSISTENT not in verdicts(samples, 1)
    assert np.mean(verdicts(samples, 1) == TOO_FEW) > 0.98


@given(st.floats(0.01, 100), st.floats(0.001, 1))
def test_consistent_means_nearer_to_one_than_to_a_factor_of_two(ratio, error):
    assert verdict(ratio, error, 1000) != CONSISTENT or 0.5 < ratio < 2


def map_set(count):
    knox = np.array([4.0, 1.0, 9.0])
    setup = {
        "edges": np.array([10, 20, 40, 80]),
        "input": np.array([50.0, 20.0, 10.0]),
        "variance_knox": knox,
        "variance_paper": knox / 2,
        "variance_gaussian": 0.9 * knox,
    }
    white = np.random.default_rng(5).standard_normal((count, 3))
    white[:, 1] = 0.6 * white[:, 0] + 0.8 * white[:, 1]
    return MapSet(setup, 1.1 * setup["input"] + np.sqrt(knox) * white, np.ones((count, 3)))


def test_each_band_has_its_ratios_errors_and_verdicts():
    first, second, third = rows = map_set(2000).bands()
    assert [(row["ell_min"], row["ell_max"]) for row in rows] == [(10, 19), (20, 39), (40, 79)]
    for row in rows:
        assert row["variance_error"] == pytest.approx(np.sqrt(2 / 2000), rel=0.15)
        assert abs(row["mean_ratio"] - 1.1) < 4 * row["mean_error"] < 0.03
        assert abs(row["variance_over_knox"] - 1) < 4 * row["variance_error"]
        assert row["variance_over_paper"] == pytest.approx(2 * row["variance_over_knox"])
        assert (row["verdict_knox"], row["verdict_paper"]) == (CONSISTENT, NOT_CONSISTENT)
    assert first["correlation_with_next"] == pytest.approx(0.6, abs=4 * 0.64 / np.sqrt(2000))
    assert abs(second["correlation_with_next"]) < 4 / np.sqrt(2000)
    assert third["correlation_with_next"] is None


def test_correlations_raise_the_variance_of_an_amplitude_whose_bands_are_each_right():
    ratio, error = map_set(2000).amplitude_variance()
    first, second, third = 50 / 2, 20 / 1, 10 / 3  # signal over noise
    expected = 1 + 2 * 0.6 * first * second / (first**2 + second**2 + third**2)
    assert error == pytest.approx(expected * np.sqrt(2 / 2000), rel=0.15)
    assert abs(ratio - expected) < 4 * error


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("count", [0, 1, 2, 3, 4])
def test_what_too_few_maps_cannot_give_is_null(count):
    row = json.loads(json.dumps(map_set(count).bands(), allow_nan=False))[0]
    assert (row["mean_ratio"] is None) == (count < 1)
    assert (row["variance_over_knox"] is None) == (count < 2)
    assert row["verdict_knox"] == TOO_FEW
