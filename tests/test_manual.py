"""Runs each command of the tutorial and the README as it is written, in an empty folder."""

import os
import re
import shlex
import sys
import tomllib
from pathlib import Path

import pytest

from example_support import SPECTRUM, assert_recovers
from support import ROOT, run, summary

PATH = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
INSTALLING = re.compile(r"python3? -m venv |\. \S+/activate|(python3? -m )?pip install ")


def blocks(page):
    """Yield the prose before each fenced block, its language and its text."""
    yield from re.findall(r"(.*?)```(\w+)\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def commands(block):
    lines = (re.sub(r"(^|\s)#.*", "", line).strip() for line in block.replace("\\\n", " ").splitlines())
    return list(filter(None, lines))


def check_installing(command):
    """This environment stands for the one that the command makes. test_package.py installs the wheel."""
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"]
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
    for name in ("report/index.html", "samples.csv", "chains/study_joint.txt", "table.tex", "triangle.pdf"):
        assert (tmp_path / name).stat().st_size > 300
