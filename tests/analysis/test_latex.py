"""LaTeX itself compiles the tables."""

import numpy as np
import pytest

from analysis_support import compile_latex, made_up, run_row
from cmabc_analysis import ResultError
from cmabc_analysis.export.latex import latex_table, write_latex
from cmabc_analysis.report.formats import as_latex
from cmabc_analysis.report.parts import Number, Table

#: A sample whose quantile q is q itself, and one with a long upper tail, whose mean is far from its median.
EVEN = (np.arange(1000) + 0.5) / 1000
SAMPLE = np.column_stack([EVEN, 1e-9 / (1 - EVEN)])


def test_the_table_gives_medians_and_central_intervals():
    table = latex_table(made_up([run_row(SAMPLE)], free=("Omega_m", "A_s")))
    assert r"$\Omega_{\mathrm{m}}$ & ${0.50}_{-0.34}^{+0.34}$ & ${0.50}_{-0.47}^{+0.47}$ \\" in table
    assert r"${2.0\times10^{-9}}_{-8\times10^{-10}}^{+4.3\times10^{-9}}$" in table


def test_an_export_replaces_its_own_file_and_no_other(tmp_path):
    result, path = made_up([run_row(SAMPLE)]), tmp_path / "paper.tex"
    assert write_latex(result, path) == write_latex(result, path) == [path]
    path.write_text(r"\documentclass{article}")
    with pytest.raises(ResultError, match="is no earlier export"):
        write_latex(result, path)


def test_awkward_names_and_every_kind_of_row_compile(tmp_path):
    names = ("[50% & x_1]", "*σ₈ ~ ^ $5 `ř", "w0", "h", "naïve 中")
    samples = np.tile(SAMPLE, 3)[:, :5]
    runs = [
        run_row(samples),
        run_row(samples, n_s=3, unusable="50% & <more>"),
        run_row(samples, method="abc"),
    ]
    labels = {"w0": r"\Omega_c h^2", "h": r"$H_0$ [km/s, 100%] \nosuchthing"}
    result = made_up(runs, free=names, derived={"one": "1e-20"}, labels=labels)
    cells = [Number(0.4, ".0%", 0.14), Number(-2.94e-7, ".1e"), Number(12345, ",.0f"), None, "n_s ≤ p " * 9]
    (tmp_path / "report.tex").write_text(
        as_latex(Table("t", "100%", "a\nb", names, [names, cells])), encoding="utf-8"
    )
    compile_latex([*write_latex(result, tmp_path / "export.tex"), tmp_path / "report.tex"], tmp_path)
