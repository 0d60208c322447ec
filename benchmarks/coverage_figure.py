"""Draws docs/coverage.png: how often each method's intervals hold the truth, on the lensing preset.

    python benchmarks/coverage_figure.py FOLDER

The runs are made in FOLDER, and the same command resumes them.
"""

import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "tests"))

from cmabc_analysis.report import style
from cmabc_analysis.report.axes import dodge, n_s_axis
from cmabc_analysis.report.symbols import axis_label
from support import ROOT, run_job, summary

N_S = [2, 3, 5, 10, 20, 40]
REPLICATES = 400
METHODS = {"abc-calibrated": (style.BLUE, "o"), "abc": (style.VERMILION, "s")}
PARAMETERS = {"Omega_m": {}, "sigma_8": {"linestyle": "--", "markerfacecolor": "white"}}


def draw(rows: list[dict], path: Path) -> None:
    figure, (panels,) = style.panels(1, 2, size=(3.4, 2.5), sharey=True)
    lines = [(method, parameter) for method in METHODS for parameter in PARAMETERS]
    for axes, level in zip(panels, (68, 95), strict=True):
        for place, (method, parameter) in enumerate(lines):
            line = [row for row in rows if (row["method"], row["parameter"]) == (method, parameter)]
            share, error = (
                100 * np.array([row[f"coverage{level}{end}"] for row in line]) for end in ("", "_error")
            )
            print(f"{method}, {parameter}, {level}%:", share.round(1))
            colour, marker = METHODS[method]
            look = {"color": colour, "marker": marker, **PARAMETERS[parameter]}
            n_s = np.array([row["n_s"] for row in line]) * dodge(N_S, place, len(lines))
            axes.errorbar(n_s, share, error, capsize=0, elinewidth=0.8, **look)
            axes.plot([], [], label=f"{method}, {axis_label(parameter)}", **look)
        style.reference_line(axes, level)
        n_s_axis(axes, N_S)
        axes.set_ylim(40, 101)
        axes.text(0.95, 0.07, f"{level}% intervals", ha="right", fontsize=11, transform=axes.transAxes)
    panels[0].set_ylabel("Runs that hold the truth [%]")
    style.legend_above(figure, len(lines))
    figure.savefig(path, dpi=160)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    settings = {"study.methods": list(METHODS), "study.n_s": N_S, "study.replicates": REPLICATES}
    run_job("lensing", "--out", sys.argv[1], settings=settings, timeout=None)
    with style.report_style():
        draw(summary(sys.argv[1]), ROOT / "docs" / "coverage.png")
