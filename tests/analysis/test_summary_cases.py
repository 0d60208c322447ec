"""Unusable runs, constants, clashing names and truths from the prior, in every output."""

import csv
import re

import numpy as np
import pytest
from scipy import stats

from analysis_support import made_up, run_row
from cmabc_analysis import ResultError, summarise
from cmabc_analysis.export.csv import write_csv
from cmabc_analysis.export.getdist import write_getdist
from cmabc_analysis.export.latex import latex_table
from cmabc_analysis.posterior.statistics import binomial_range
from cmabc_analysis.report import overview
from cmabc_analysis.report.figures import ranks
from cmabc_analysis.report.figures.posteriors import triangle_figures
from cmabc_analysis.report.formats import as_csv, as_markdown
from cmabc_analysis.report.view import Series, View
from cmabc_analysis.summary_text import format_summary

NORMAL = np.random.default_rng(0).standard_normal((400, 2))
REASON = "the model misses the data."
FAILED = run_row(777 + NORMAL, unusable=REASON)


def read_csv(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def report_text(result):
    view = View(result, "")
    notes = [note.text for note in overview.describe(view)]
    return "\n".join([*notes, *map(as_markdown, overview.summary_table(view))])


def test_an_unusable_run_gives_its_reason_and_no_number(tmp_path):
    result = made_up([FAILED])
    csv_text = write_csv(result, tmp_path / "s.csv")[0].read_text()
    for text in (
        format_summary(result),
        str(summarise(result)),
        csv_text,
        latex_table(result),
        report_text(result),
    ):
        assert REASON in text and "unusable" in text.lower() and not re.search("77[5-9]", text)
    assert result.runs()[0].samples is None and not list(triangle_figures(View(result, "")))
    with pytest.raises(ResultError, match=REASON):
        write_getdist(result, tmp_path / "chain")


def test_an_unusable_run_is_left_out_of_its_cell_and_counted(tmp_path):
    sound = [run_row(NORMAL + shift, replicate=number, unusable="") for number, shift in ((1, 0), (2, 1.5))]
    result = made_up([FAILED, *sound])
    row = summarise(result)[0]
    assert (row["replicates"], row["unusable"], row["not_computable"], row["coverage_runs"]) == (3, 1, 1, 2)
    assert row["mean"] == pytest.approx(NORMAL[:, 0].mean() + 0.75) and (
        row["coverage68"],
        row["coverage95"],
    ) == (0.5, 1)
    assert re.search(r"1/2 +2/2 +3 +1\n", format_summary(result))

    failed, *others = read_csv(write_csv(result, tmp_path / "s.csv")[0])
    assert (failed["weight"], failed["a"], failed["unusable"]) == ("nan", "nan", REASON)
    assert len(others) == 800 and {row["unusable"] for row in others} == {""}
    listed = read_csv(write_getdist(result, tmp_path / "chains")[0])
    assert [(bool(row["root"]), row["unusable"]) for row in listed] == [
        (False, REASON),
        (True, ""),
        (True, ""),
    ]
    assert not list(tmp_path.glob("chains/*_r0*"))


def test_a_parameter_named_like_a_column_gets_another_heading(tmp_path):
    derived = {"n_s_parameter": "2 * n_s", "method": "3 * n_s", "unusable": "4 * n_s"}
    result = made_up([run_row(NORMAL), FAILED | {"replicate": 1}], free=("n_s", "weight"), derived=derived)
    row = read_csv(write_csv(result, tmp_path / "s.csv")[0])[0]
    assert len(row) == 12 and (row["n_s"], row["weight"], row["unusable"]) == ("10", "0.0025", "")
    headings = ["n_s_parameter_parameter", "n_s_parameter", "method_parameter", "unusable_parameter"]
    assert [float(row[name]) for name in headings] == pytest.approx(NORMAL[0, 0] * np.arange(1, 5))
    assert float(row["weight_parameter"]) == NORMAL[0, 1]


@pytest.mark.parametrize(("formula", "value"), [("70", 70), ("0 * a", 0), ("(a / b) * (b / a) / 3", 1 / 3)])
def test_a_constant_is_listed_and_in_no_figure(formula, value):
    runs = [run_row(NORMAL, replicate=number) for number in range(2)]
    result = made_up(runs, derived={"fixed": formula, "total": "a + b"}, truth=1.0)
    rows = summarise(result)
    assert [row["constant"] for row in rows] == [False, False, True, False] and rows[2]["coverage68"] is None
    assert re.search(rf"fixed .* {value:.6g} +constant", format_summary(result))
    assert f"fixed = {value:.6g}" in report_text(result) and "(constant)" in latex_table(result)
    [figure] = triangle_figures(View(result, ""))
    assert [axes.get_xlabel() for axes in figure.drawing.axes[-3:]] == ["$a$", "$b$", "total"]


def test_a_coverage_comes_with_its_count_or_its_error():
    def study(runs):
        return made_up([run_row(NORMAL + 5 * (number % 5 < 3), replicate=number) for number in range(runs)])

    assert "4/10" in format_summary(study(10)) and "4 to 9 of 10" in format_summary(study(10))
    assert "40 +- 5%" in format_summary(study(100)) and "40% ± 15%" in report_text(study(10))
    [table] = overview.summary_table(View(study(100), ""))
    row = next(csv.DictReader(as_csv(table).splitlines()))
    assert (float(row["in 68%"]), float(row["in 68% error"])) == pytest.approx((0.4, 0.049), abs=1e-3)
    for count, share in ((10, 0.68), (400, 0.05), (3, 0.95)):
        assert binomial_range(count, share) == stats.binom(count, share).interval(0.95)


def test_a_real_observation_is_shown_no_coverage():
    result = made_up([run_row(NORMAL, replicate=number) for number in range(3)])
    assert "in 68%" in format_summary(result)
    result.is_observed = True
    for text in (format_summary(result), report_text(result)):
        assert "fiducial" in text and "in 68%" not in text and "truth" not in text


def test_each_replicate_is_judged_against_its_own_truth():
    count, rng = 200, np.random.default_rng(1)
    truths = rng.uniform(-100, 100, (count, 2))
    errors = rng.standard_normal((count, 2)) * [1, 3]  # The error bars of b are three times too small.
    exact = np.repeat(stats.norm.ppf((np.arange(200) + 0.5) / 200)[:, None], 2, axis=1)
    runs = [run_row(truths[number] + errors[number] + exact, replicate=number) for number in range(count)]
    datasets = [
        {"covariance": "simulations", "n_s": 10, "replicate": number, "truth": truth}
        for number, truth in enumerate(truths)
    ]
    result = made_up(runs, datasets=datasets, truths="prior")
    for row, error in zip(summarise(result), errors.T, strict=True):
        assert row["truth"] is None and row["scatter"] == pytest.approx(error.std(ddof=1))
        assert row["coverage68"] == pytest.approx(np.mean(abs(error) < stats.norm.ppf(0.84)), abs=1 / count)
    assert "68% half-width" in format_summary(result) and "median  " not in format_summary(result)

    view = View(result, "")
    found = ranks.ranks(view, Series("abc-calibrated", "compressed"), "simulations", 10)
    assert found == pytest.approx(stats.norm.cdf(-errors), abs=1 / 200)
    [figure] = ranks.rank_figures(view)
    flat, heaped = (axes.patches[-1].get_data().values for axes in figure.drawing.axes)
    assert flat.max() < 2.2 < 4 < min(heaped[0], heaped[-1])
