"""Runs copies of the examples and the tutorial, outside the checkout and as they are written."""

import os
import re
import shutil
import sys
from pathlib import Path

import pytest

from support import ROOT, run, run_job, summary


def copy_example(name, tmp_path):
    folder = shutil.copytree(
        ROOT / "examples" / name, tmp_path / name, ignore=shutil.ignore_patterns("results")
    )
    if (folder / "make_data.py").exists():
        run([sys.executable, "make_data.py"], cwd=folder)
    return folder


def assert_recovers(rows, truths):
    """Each truth lies within four half-widths, which are near the given Cramer-Rao errors."""
    found = {row["parameter"]: row for row in rows}
    for name, (truth, error) in truths.items():
        assert abs(found[name]["median"] - truth) < 4 * found[name]["width68"], name
        # An SD from ten simulations is uncertain by 24%.
        assert 0.5 < found[name]["width68"] / error < 1.8, name


SPECTRUM = {"amplitude": (0.8, 0.0088), "slope": (-1.2, 0.0031)}


@pytest.mark.parametrize(
    ("name", "truths"),
    [
        ("own_model", SPECTRUM),
        ("grid", {"sigma_8": (0.8, 0.02)}),
        pytest.param("simulator", {"number": (500, 23), "cutoff": (3, 0.25)}, marks=pytest.mark.slow),
    ],
)
def test_an_example_recovers_its_parameters(tmp_path, name, truths):
    folder = copy_example(name, tmp_path)
    assert "Warning" not in run_job("study.toml", cwd=folder).stderr
    assert_recovers(summary(folder / "results/study"), truths)


def test_the_coverage_example_covers(tmp_path):
    folder = copy_example("check_coverage", tmp_path)
    run_job("study.toml", cwd=folder, settings={"study.replicates": 50, "study.n_s": 10})
    (row,) = summary(folder / "results/study")
    # Three binomial standard errors of 50 replicates.
    assert abs(row["coverage68"] - 0.68) < 0.2 and row["coverage95"] > 0.85


def test_the_notebook_example_recovers_its_parameters(tmp_path):
    output = run([sys.executable, "posterior.py"], cwd=copy_example("notebook", tmp_path)).stdout
    medians = {name: float(value) for name, value in re.findall(r"^(\w+) = (\S+)", output, re.MULTILINE)}
    # Four times the scatter of the least-squares fit.
    assert medians == {"height": pytest.approx(2, abs=0.105), "width": pytest.approx(0.3, abs=0.043)}


def test_the_tutorial_works_as_written(tmp_path):
    page = (ROOT / "docs/tutorial.md").read_text()
    # This environment stands for the one that the first step installs.
    steps = page[page.index("## 2.") :]
    path = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    printed = ""
    for prose, language, block in re.findall(r"(.*?)```(\w+)\n(.*?)```", steps, re.DOTALL):
        if saved := re.search(r"Save \w+ as `(.+?)`", prose):
            (tmp_path / saved[1]).write_text(block)
        elif language == "text":
            assert block.split()[:4] == printed[printed.index("  n_s") :].split()[:4]
            shown = {row[1]: float(row[2]) for row in map(str.split, block.splitlines()[1:])}
        else:
            interpreter = ["sh", "-e"] if language == "sh" else [sys.executable]
            printed = run([*interpreter, "-c", block], cwd=tmp_path, env=path).stdout

    rows = summary(tmp_path / "results/study")
    assert_recovers(rows, SPECTRUM)
    for row in rows:
        in_notebook = float(re.search(rf"{row['parameter']} = (\S+)", printed)[1])
        assert [shown[row["parameter"]], in_notebook] == pytest.approx(
            [row["median"]] * 2, abs=row["width68"] / 3
        )
    assert {row["n_s"] for row in summary(tmp_path / "results/fewer")} == {3, 5, 9}
    for name in ("report/index.html", "samples.csv", "chains/study.txt"):
        assert (tmp_path / name).stat().st_size > 1000
