"""The figures of a survey's pairs, from a job on a plain table with cuts."""

import sys

import numpy as np
import pytest

from cmabc_analysis import open_result
from cmabc_analysis.output import style
from cmabc_analysis.report.figures.many_pairs import draw_curves, draw_residuals
from cmabc_analysis.report.figures.survey import survey_figures
from cmabc_analysis.report.view import View
from support import ROOT, run, run_job

EXAMPLE = ROOT / "examples" / "kids1000"

STUDY = """
[model]
kind = "lensing"
[parameters]
Omega_m = { fixed = 0.3 }
S8 = { min = 0.6, max = 1.0, truth = 0.8 }
A_IA = { fixed = 0 }
[data]
statistics = ["xip", "cosebis"]
theta_range = [2, 200]
points = { xip = 4, cosebis = 3 }
[survey]
bins = 2
area = 1000
density = 5
sigma_eps = 0.4
[covariance]
truth = "gaussian"
[study]
methods = ["abc-calibrated"]
n_s = 20
"""


@pytest.mark.slow
def test_each_pair_shows_its_data_its_fit_and_its_cuts(tmp_path):
    (tmp_path / "study.toml").write_text(STUDY)
    run_job("theory", "study.toml", "--to", "mean.txt", cwd=tmp_path)
    settings = {"data.observed": "mean.txt", "data.cuts.1-2": [2, 50], "data.cuts.cosebis": [1, 2]}
    run_job("study.toml", "--out", "out", settings=settings, cwd=tmp_path)
    result = open_result(tmp_path / "out")
    weights, samples = result.runs()[0].weights, result.runs()[0].samples
    assert weights @ samples[:, 0] == pytest.approx(0.8, abs=0.003)  # The error bar is 0.015.

    with style.report_style():
        xi, modes = survey_figures(View(result, "survey"))
    assert (xi.name, modes.name) == ("pairs-xip", "pairs-cosebis")
    panels = {axes.texts[0].get_text(): axes for axes in xi.drawing.axes}
    assert {name: len(axes.patches) for name, axes in panels.items()} == {"1-1": 0, "1-2": 1, "2-2": 0}
    shade = panels["1-2"].patches[0]
    assert (shade.get_x(), shade.get_x() + shade.get_width()) == pytest.approx((200 / 10**0.5, 200))
    mean = np.loadtxt(tmp_path / "mean.txt")
    theta, drawn = panels["2-2"].containers[0].lines[0].get_data()
    factor = drawn / (theta * mean[8:12])
    assert np.array(factor, float) == pytest.approx([10.0 ** round(np.log10(factor[0]))] * 4)
    assert panels["2-2"].lines[1].get_ydata() == pytest.approx(np.array(drawn, float), rel=0.02)


def test_the_kids_example_is_a_valid_study(public_data, tmp_path):
    pytest.importorskip("camb")
    settings = {"data.observed": public_data / "kids1000/xipm.fits"}
    printed = run_job(EXAMPLE / "xipm.toml", "--dry-run", settings=settings, cwd=tmp_path).stdout
    assert "21 runs on 225 data points" in printed


@pytest.mark.slow
def test_the_kids_example_draws_both_posteriors(tmp_path):
    from matplotlib.image import imread

    (tmp_path / "model.py").write_text("def mean(theta):\n    return theta\n")
    (tmp_path / "study.toml").write_text(
        '[model]\nkind = "python"\nfunction = "model.py:mean"\nvectorized = true\n'
        "[parameters]\nOmega_m = {min = 0.1, max = 0.5}\nS8 = {min = 0.6, max = 0.9}\n"
        '[data]\nobserved = "observed.txt"\n[covariance]\ntruth = "variances.txt"\n'
        '[study]\nmethods = ["abc-calibrated", "likelihood"]\nn_s = 10\nreplicates = 2\n'
        "[likelihood]\neffective = 300\n"
    )
    np.savetxt(tmp_path / "observed.txt", [0.3, 0.76])
    np.savetxt(tmp_path / "variances.txt", [0.04**2, 0.015**2])
    run_job("study.toml", "--out", "out", cwd=tmp_path)
    run([sys.executable, EXAMPLE / "plot.py", "out"], cwd=tmp_path)
    image = imread(tmp_path / "kids1000.png")[..., :3]
    # The 68% region is an ellipse of about 100 by 70 pixels.
    assert 2000 < np.isclose(image, np.array([0x66, 0xAA, 0xD1]) / 255).all(axis=2).sum() < 20_000


def test_many_pairs_share_panels_and_each_residual_has_its_place():
    pairs = np.repeat([(lens, source) for lens in range(1, 12) for source in (1, 2)], 3, axis=0)
    x, sides = np.tile([30.0, 10, 20], 22), ("Lens bin", "Source bin")
    y = pairs @ [1000, 100] + x
    with style.report_style():
        curves = draw_curves(pairs, x, -y, 2 * y, labels=("x", "y"), sides=sides)
        [image] = draw_residuals(pairs, x, y, sides=sides).axes[0].images
    fit, data = curves.axes[1].lines[-2:]
    assert (fit.get_ydata() / 2).tolist() == data.get_ydata().tolist() == [11210, 11220, 11230]
    assert image.get_array()[1, 3:6].tolist() == [2210, 2220, 2230]
