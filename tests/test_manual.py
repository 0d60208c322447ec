"""Runs each command of the README, the tutorial and the worked examples as it is written, in an empty folder."""

import os
import re
import shlex
import shutil
import sys
from pathlib import Path

import pytest

from cmabc_analysis import open_result
from cmabc_analysis.report.figures.fit import fit_figures
from cmabc_analysis.report.view import View
from example_support import SPECTRUM, assert_recovers
from support import ROOT, run, setup_cfg, summary

PATH = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
INSTALLING = re.compile(r"python3? -m venv |\. \S+/activate|(python3? -m )?pip install ")
SURVEY_FILES = {
    "kids1000-bandpowers": "kids1000/bandpowers.fits",
    "kids1000-cosebis": "kids1000/cosebis.fits",
    "kids1000-xipm": "kids1000/xipm.fits",
    "kids-legacy": "kids_legacy/cosebis.fits",
    "des-y3": "des_y3/xipm_and_kids_cosebis.fits",
}
#: What is added to a command that would take too long as it is written.
SMALLER = {"maps-euclid": "--set maps.nside=32 --set maps.count=3 --set maps.bands=3 --set survey.bins=2"}
#: Stands in for SLURM, since one that answers could be a real cluster. test_slurm.py has a real one.
SBATCH = """#!/bin/sh
while [ "${1#-}" != "$1" ]; do shift; done
test -f "$1" && shift || exit 1
while [ "${1#*=}" != "$1" ]; do shift; done
exec mpirun -n 3 python -m cmabc_hpc "$@"
"""
#: What the README's Python takes as given.
ARRAYS = """
import numpy as np
ell = np.geomspace(100, 3000, 30)
def model(theta):
    return theta[1] ** 2 * (ell / 500) ** -theta[0]
variances = (0.05 * model([0.3, 0.8])) ** 2
observed, *simulations = np.random.default_rng(1).normal(model([0.3, 0.8]), np.sqrt(variances), (11, 30))
"""


def blocks(page):
    """Yield the prose before each fenced block, its language and its text."""
    yield from re.findall(r"(.*?)```(\w+)\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def commands(block):
    lines = (re.sub(r"(^|\s)#.*", "", line).strip() for line in block.replace("\\\n", " ").splitlines())
    return list(filter(None, lines))


def check_installing(command):
    """This environment stands for the one that the command makes. test_package.py installs the wheel."""
    extras = setup_cfg()["options.extras_require"]
    for word in shlex.split(command):
        for named in re.findall(r"\[(.*?)\]", word):
            assert set(named.split(",")) <= set(extras), command


def shell(command, folder):
    if INSTALLING.match(command):
        return check_installing(command)
    command = re.sub(r"(?<=mpirun -n )\d+", lambda ranks: str(min(int(ranks[0]), 3)), command)
    command += "".join(f" {more}" for word, more in SMALLER.items() if word in command)
    variables = {"PATH": PATH}
    if command.startswith("jobs/submit"):
        (folder / "sbatch").write_text(SBATCH)
        (folder / "sbatch").chmod(0o755)
        variables["PATH"] = f"{folder}{os.pathsep}{PATH}"
    return run(["sh", "-c", command], cwd=folder, env=variables, timeout=900).stdout


def follow(page, folder):
    """Yield the text that the page shows, or a script that it runs, each with what was printed last."""
    printed = ""
    for prose, language, block in blocks(page):
        if saved := re.search(r"Save \w+ as `(.+?)`", prose):
            (folder / saved[1]).write_text(block)
        elif language == "sh":
            printed = [shell(command, folder) for command in commands(block)][-1]
        elif language == "python":
            yield block, run([sys.executable, "-c", block], cwd=folder).stdout
        else:
            yield block, printed


def make_tutorials_files(folder):
    for prose, _, block in blocks("docs/tutorial.md"):
        if saved := re.search(r"Save \w+ as `(.+?)`", prose):
            (folder / saved[1]).write_text(block)
    run([sys.executable, "make_data.py"], cwd=folder)


def assert_table_is_true(table, printed, rows):
    """The table that a page shows has the printed header, and the numbers of `rows` within the sampling noise."""
    header, *lines = map(str.split, table.splitlines())
    assert header in [line.split() for line in printed.splitlines()]
    for line, row in zip(lines, rows, strict=True):
        assert line[1] == row["parameter"]
        assert float(line[2]) == pytest.approx(row["median"], abs=row["width68"] / 3)
        assert (float(line[4]) - float(line[3])) / 2 == pytest.approx(row["width68"], rel=0.25)


def test_the_tutorial_works_as_written(tmp_path):
    (table, printed), (_, in_notebook) = follow("docs/tutorial.md", tmp_path)
    rows = summary(tmp_path / "results/study")
    assert_table_is_true(table, printed, rows)
    assert_recovers(rows, SPECTRUM)
    for row in rows:
        median = float(re.search(rf"{row['parameter']} = (\S+)", in_notebook)[1])
        assert median == pytest.approx(row["median"], abs=row["width68"] / 3)
    assert {row["n_s"] for row in summary(tmp_path / "results/fewer")} == {3, 5, 9}
    [fit] = fit_figures(View(open_result(tmp_path / "results/study"), ""))
    assert (fit.drawing.axes[-1].get_xlabel(), fit.drawing.axes[0].get_ylabel()) == (r"$\ell$", r"$C_{\ell}$")
    for name in ("report/index.html", "samples.csv", "chains/study_joint.txt", "table.tex", "triangle.pdf"):
        assert (tmp_path / name).stat().st_size > 300


@pytest.mark.slow
def test_the_worked_example_of_a_grid(tmp_path):
    shutil.copytree(
        ROOT / "examples/grid", tmp_path, ignore=shutil.ignore_patterns("results"), dirs_exist_ok=True
    )
    *excerpts, (table, printed) = follow("docs/example-grid.md", tmp_path)
    assert excerpts and all(text in (tmp_path / "study.toml").read_text() for text, _ in excerpts)
    rows = summary(tmp_path / "results/study")
    assert_table_is_true(table, printed, rows)
    assert rows[-1]["noise_shares"]["grid"] == pytest.approx(0.25, abs=0.1)
    assert (tmp_path / "contour.png").exists() and (tmp_path / "report/index.html").exists()


@pytest.mark.slow
def test_the_worked_example_of_a_slow_model(tmp_path, monkeypatch):
    monkeypatch.setenv("CMABC_CACHE", str(tmp_path / "cache"))
    make_tutorials_files(tmp_path)
    [(table, printed)] = follow("docs/example-cluster.md", tmp_path)
    rows = summary(tmp_path / "results/slow")
    assert_table_is_true(table, printed, rows)
    assert rows[0]["model_calls"] < 100 and (tmp_path / "report/index.html").exists()


def readme_commands():
    return [
        line for _, language, block in blocks("README.md") if language == "sh" for line in commands(block)
    ]


def survey_preset(command):
    return next((word for word in shlex.split(command) if word in SURVEY_FILES), None)


def survey_commands():
    """The lines of each block that analyses a survey's released file."""
    found = [commands(block) for _, language, block in blocks("README.md") if language == "sh"]
    return [line for lines in found if any(map(survey_preset, lines)) for line in lines]


@pytest.mark.slow
def test_the_readme_works_on_the_tutorials_files(tmp_path):
    make_tutorials_files(tmp_path)
    assert not re.search(r"^    (make|pip|python|mpirun) ", (ROOT / "README.md").read_text(), re.MULTILINE)
    for command in readme_commands():
        if command not in survey_commands() and not command.startswith("make "):
            shell(command, tmp_path)
    for _, language, block in blocks("README.md"):
        if language == "python":
            run([sys.executable, "-W", "error::UserWarning", "-c", ARRAYS + block], cwd=tmp_path)
    assert_recovers(summary(tmp_path / "results/study"), SPECTRUM)
    assert {row["maps"] for row in summary(tmp_path / "results/maps")} == {3}
    assert (tmp_path / "report/index.html").exists()


@pytest.mark.slow
def test_the_readme_turns_a_surveys_file_into_an_s8_contour(tmp_path, public_data):
    for command in survey_commands():
        if preset := survey_preset(command):
            name = re.search(r"data\.observed=(\S+)", command)[1]
            (tmp_path / name).symlink_to(public_data / SURVEY_FILES[preset])
        # The public data stand for the download.
        if not command.startswith(("curl ", "wget ")):
            shell(command, tmp_path)
    assert list(tmp_path.glob("*/figures/*--s8-*.pdf"))


@pytest.mark.slow
def test_the_readmes_make_targets_work(tmp_path):
    """`make run` runs in this environment, with two replicates. The others would run the tests again."""
    markers = [f"--old-file={sys.prefix}/{name}" for name in (".runnable", ".ready")]
    targets = [shlex.split(command)[1:] for command in readme_commands() if command.startswith("make ")]
    assert ["run"] in targets
    for words in targets:
        recipe = run(["make", "--dry-run", f"VENV={sys.prefix}", "ARGS=", *markers, *words], cwd=ROOT).stdout
        if words == ["run"]:
            [line] = [line for line in recipe.splitlines() if "-m cmabc_hpc" in line]
            assert "in 68%" in shell(f"{line} --set study.replicates=2 --out {tmp_path}", ROOT)
