"""Runs each command of the tutorial and the README as it is written, in an empty folder."""

import os
import re
import shlex
import sys
from pathlib import Path

import pytest

from cmabc_analysis import open_result
from cmabc_analysis.report.figures.fit import fit_figures
from cmabc_analysis.report.view import View
from example_support import SPECTRUM, assert_recovers
from support import ROOT, run, setup_cfg, summary

PATH = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
INSTALLING = re.compile(r"python3? -m venv |\. \S+/activate|(python3? -m )?pip install ")
SURVEY_FILES = {
    "kids1000-bandpowers": "kids1000/bandpowers.fits",
    "kids1000-cosebis": "kids1000/cosebis.fits",
    "kids1000-xipm": "kids1000/xipm.fits",
    "kids-legacy": "kids_legacy/cosebis.fits",
    "des-y3": "des_y3/xipm_and_kids_cosebis.fits",
}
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
    return run(["sh", "-c", command], cwd=folder, env=PATH, timeout=900).stdout


def follow_tutorial(folder):
    """Yield the text that the tutorial shows, or a script that it runs, each with what was printed last."""
    printed = ""
    for prose, language, block in blocks("docs/tutorial.md"):
        if saved := re.search(r"Save \w+ as `(.+?)`", prose):
            (folder / saved[1]).write_text(block)
        elif language == "sh":
            printed = [shell(command, folder) for command in commands(block)][-1]
        elif language == "python":
            yield block, run([sys.executable, "-c", block], cwd=folder).stdout
        else:
            yield block, printed


def test_the_tutorial_works_as_written(tmp_path):
    (table, printed), (_, in_notebook) = follow_tutorial(tmp_path)
    assert table.splitlines()[0].split() in [line.split() for line in printed.splitlines()]
    shown = {row[1]: float(row[2]) for row in map(str.split, table.splitlines()[1:])}
    rows = summary(tmp_path / "results/study")
    assert_recovers(rows, SPECTRUM)
    for row in rows:
        medians = [shown[row["parameter"]], float(re.search(rf"{row['parameter']} = (\S+)", in_notebook)[1])]
        assert medians == pytest.approx([row["median"]] * 2, abs=row["width68"] / 3)
    assert {row["n_s"] for row in summary(tmp_path / "results/fewer")} == {3, 5, 9}
    [fit] = fit_figures(View(open_result(tmp_path / "results/study"), ""))
    assert (fit.drawing.axes[-1].get_xlabel(), fit.drawing.axes[0].get_ylabel()) == (r"$\ell$", r"$C_{\ell}$")
    for name in ("report/index.html", "samples.csv", "chains/study_joint.txt", "table.tex", "triangle.pdf"):
        assert (tmp_path / name).stat().st_size > 300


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
    for prose, _, block in blocks("docs/tutorial.md"):
        if saved := re.search(r"Save \w+ as `(.+?)`", prose):
            (tmp_path / saved[1]).write_text(block)
    run([sys.executable, "make_data.py"], cwd=tmp_path)
    assert not re.search(r"^    (make|pip|python|mpirun) ", (ROOT / "README.md").read_text(), re.MULTILINE)
    for command in readme_commands():
        if command not in survey_commands() and not command.startswith("make "):
            shell(command, tmp_path)
    for _, language, block in blocks("README.md"):
        if language == "python":
            run([sys.executable, "-W", "error::UserWarning", "-c", ARRAYS + block], cwd=tmp_path)
    assert all(row["width68"] > 0 for folder in tmp_path.glob("results/*") for row in summary(folder))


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
