"""What the summary, the report and a `Posterior` say of the fit, the priors and the simulations."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from analysis_support import made_up, run_row
from cmabc_analysis import open_result, summarise
from cmabc_analysis.posterior.fit import half_widths, narrowing
from cmabc_analysis.report.figures.fit import fit_figures
from cmabc_analysis.report.fit_tables import goodness_table, prior_table, simulations_table, verdict_notes
from cmabc_analysis.report.view import View
from cmabc_analysis.summary_text import format_summary
from cmabc_hpc import Posterior, infer
from support import ROOT

X = np.linspace(-1, 1, 20)
PRIORS = {"a": (-5, 5), "b": (-5, 5), "idle": {"prior": "normal", "mean": 0, "sd": 1, "min": -9, "max": 9}}
OBSERVED, *SIMULATIONS = 1 + X + np.random.default_rng(0).standard_normal((11, 20))


def line(theta):
    return theta[:, :1] + theta[:, 1:2] * X


def fitted(observed=OBSERVED, **options):
    return infer(observed, model=line, priors=PRIORS, vectorized=True, derived={"sum": "a + b"}, **options)


@pytest.fixture(scope="module")
def posterior():
    return fitted(simulations=SIMULATIONS, guide=np.full(20, 0.9), blocks=[8, 12])


def parts(result, *makers):
    return [part for make in makers for part in make(View(result, ""))]


@pytest.mark.parametrize("freedom", [1, 2, 4, 9, 100, 1e6])
def test_the_widths_are_those_of_students_t(freedom):
    np.testing.assert_allclose(half_widths(4, 0, freedom), 2 * stats.t.ppf([0.84, 0.975], freedom), rtol=3e-3)


def test_the_widths_allow_for_known_noise():
    rng, count = np.random.default_rng(1), 200_000
    draws = np.abs(0.6 * rng.standard_t(3, count) + 0.8 * rng.standard_normal(count))
    shares = np.mean(draws[:, None] < half_widths(0.36, 0.64, 3), axis=0)
    np.testing.assert_allclose(shares, [0.68, 0.95], atol=4 * 0.47 / np.sqrt(count))


def test_the_gain_is_that_of_the_median_width():
    def median_width(freedom):
        return stats.t.ppf([0.84, 0.975], freedom) * np.sqrt(stats.chi2.median(freedom) / freedom)

    np.testing.assert_allclose(narrowing(1, 4, 9), 1 - median_width(9) / median_width(4), atol=0.004)
    assert narrowing(0.01, 4, 9).max() < 0.01


def test_a_posterior_has_its_fit_and_keeps_it_when_saved(posterior, tmp_path):
    best, rows = posterior.best_fit, posterior.summary()
    assert list(best) == list(posterior.names) and best["sum"] == pytest.approx(best["a"] + best["b"])
    assert best["a"] == pytest.approx(OBSERVED.mean(), abs=0.1)
    loaded = Posterior.load(posterior.save(tmp_path))
    assert (loaded.best_fit, loaded.p_value) == (best, posterior.p_value)
    assert json.loads(json.dumps(loaded.summary(), allow_nan=False)) == rows
    assert {name: row["best_fit"] for name, row in rows.items()} == best
    assert rows["a"]["p_value"] == posterior.p_value > 0.01
    assert list(posterior.joint("a", "b").best_fit) == ["a", "b"]


def test_it_tells_what_the_data_measure(posterior):
    rows = posterior.summary()
    assert rows["idle"]["width_over_prior"] == pytest.approx(1, abs=0.15)
    # The prior of the sum is a triangle.
    for name, prior in (("a", 3.4), ("sum", 10 * (1 - np.sqrt(0.32)))):
        assert rows[name]["width_over_prior"] == pytest.approx(rows[name]["width68"] / prior, rel=0.06)
    assert rows["idle"]["gain95_many"] < 0.005 < rows["a"]["gain95_twice"] < rows["a"]["gain95_many"] < 0.11
    text = " ".join(format_summary(posterior._as_result()).split())
    assert "Measured by the data: a, b and sum. Mostly the prior: idle." in text
    assert f"Fit: p = {posterior.p_value:.2g} (points 1 to 8: p = " in text and "best fit" in text
    assert f"a has {rows['a']['guide_ratio']:.2f} +- " in text


def test_the_figure_draws_the_best_fit_unless_the_sample_is_reweighted(posterior):
    [figure] = parts(posterior._as_result(), fit_figures)
    [drawn] = [each for each in figure.drawing.axes[0].lines if each.get_label() == "abc-calibrated"]
    np.testing.assert_allclose(drawn.get_ydata(), posterior.best_fit["a"] + posterior.best_fit["b"] * X)
    assert "best fit" in figure.caption
    weights = posterior.weights * (posterior["a"] > 1)
    [figure] = parts(replace(posterior, weights=weights / weights.sum())._as_result(), fit_figures)
    assert "medians" in figure.caption and "best fit" not in figure.caption


def test_a_misfit_is_a_warning_and_is_placed():
    bent = OBSERVED + 2 * (-1) ** np.arange(20) * (X < -0.2)
    options = {"method": "likelihood", "settings": {"effective": 200}, "blocks": [8, 12]}
    with pytest.warns(UserWarning, match="cannot reach"):
        found = fitted(bent, covariance=np.ones(20), **options)
    residual = bent - np.polyval(np.polyfit(X, bent, 1), X)
    note, _, table = parts(found._as_result(), verdict_notes, goodness_table)
    assert note.warning and f"chi-square = {residual @ residual:.1f} for 18.0 degrees" in note.text
    chances = {row[table.header.index("points")]: row[table.header.index("p")].value for row in table.rows}
    assert chances["points 1 to 8"] < chances["all"] == found.p_value < 0.01 < chances["points 9 to 20"]


def test_many_runs_get_a_median_and_a_count():
    samples = np.random.default_rng(2).standard_normal((50, 2))
    runs = [
        run_row(samples, replicate=index, p_value=chance, guide_ratio=np.full(2, ratio), unusable=why)
        for index, (chance, ratio, why) in enumerate([(1e-9, 9, "far"), (0.3, 1, ""), (0.8, 7, "")])
    ]
    [row, _] = summarise(result := made_up(runs))
    assert (row["p_value"], row["misfit_runs"], row["guide_ratio"]) == (0.3, 1, 5)
    assert "Fit: in the median, p = 0.3; 1 of 3 runs have p < 0.05." in format_summary(result)


def test_a_released_result_claims_no_fit():
    result = open_result(ROOT / "tests/data/format-1/inference")
    assert {(row["p_value"], row["best_fit"], row["width_over_prior"]) for row in summarise(result)} == {
        (None,) * 3
    }
    [note] = parts(result, verdict_notes, goodness_table, prior_table, simulations_table)
    assert "abc gives intervals, but no best fit" in note.text
    assert all("medians" in figure.caption for figure in parts(result, fit_figures))
