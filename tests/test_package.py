"""What an installed copy holds, and the rules that keep the source easy to take over."""

import ast
import os
import re
import shutil
import sys
import tarfile
import zipfile
from collections import Counter

import pytest

from cmabc_analysis import open_result
from cmabc_hpc import __version__
from support import ROOT, run, setup_cfg

#: Where each part of an installed copy is in the checkout.
PARTS = {
    "cmabc_hpc": ROOT / "cmabc_hpc",
    "cmabc_hpc/jobs": ROOT / "jobs",
    "cmabc_analysis": ROOT / "analysis" / "cmabc_analysis",
}
MODULES = [path for name in ("cmabc_hpc", "cmabc_analysis") for path in sorted(PARTS[name].rglob("*.py"))]


def files_in(folder):
    paths = (path.relative_to(folder) for path in folder.rglob("*") if path.is_file())
    return {path.as_posix() for path in paths if "__pycache__" not in path.parts}


def installed_files():
    return {f"{name}/{file}" for name, folder in PARTS.items() for file in files_in(folder)}


def test_setup_cfg_lists_every_package():
    folders = {name.rpartition("/")[0].replace("/", ".") for name in installed_files()}
    assert set(setup_cfg()["options"]["packages"].split()) == folders


def test_the_tests_that_ci_runs_on_other_versions_exist():
    names = re.findall(r"^ +(\S+\.py)$", (ROOT / ".ci" / "versions").read_text(), re.MULTILINE)
    assert names and [name for name in names if not (ROOT / "tests" / name).is_file()] == []


def test_no_folder_has_more_than_14_loose_modules():
    counts = Counter(path.parent for path in MODULES if not path.name.startswith("__"))
    assert {folder: count for folder, count in counts.items() if count > 14} == {}
    assert counts[PARTS["cmabc_hpc"]] <= 2


def public_definitions(node):
    for child in node.body:
        if isinstance(child, ast.FunctionDef | ast.ClassDef) and not child.name.startswith("_"):
            yield child
            if isinstance(child, ast.ClassDef):
                yield from public_definitions(child)


def test_nine_in_ten_public_definitions_have_a_docstring():
    found = [(path, node) for path in MODULES for node in public_definitions(ast.parse(path.read_bytes()))]
    missing = [
        f"{path.relative_to(ROOT)}: {node.name}" for path, node in found if not ast.get_docstring(node)
    ]
    assert len(missing) <= 0.1 * len(found), "\n".join(missing)


@pytest.mark.slow
def test_the_sdist_and_the_wheel_made_from_it_are_whole_and_run_outside_the_checkout(tmp_path):
    source, site, work = tmp_path / "source", tmp_path / "site", tmp_path / "work"
    ignored = shutil.ignore_patterns("__pycache__", "*.egg-info")
    for name in (".ci", "analysis", "benchmarks", "cmabc_hpc", "docs", "examples", "jobs", "tests"):
        shutil.copytree(ROOT / name, source / name, ignore=ignored)
    files = ("CITATION.cff", "LICENSE", "MANIFEST.in", "Makefile", "README.md", "pyproject.toml", "setup.cfg")
    for name in files:
        shutil.copy(ROOT / name, source)
    project = {
        name for name in files_in(source) if not (name.startswith("examples/") and "/results/" in name)
    }
    run([sys.executable, "-m", "build", "--outdir", tmp_path, source])
    with tarfile.open(tmp_path / f"cmabc_hpc-{__version__}.tar.gz") as archive:
        assert project - {name.partition("/")[2] for name in archive.getnames()} == set()
    [wheel] = tmp_path.glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        assert {name for name in archive.namelist() if ".dist-info" not in name} == installed_files()

    run([sys.executable, "-m", "pip", "install", "--no-deps", "--target", site, wheel])
    work.mkdir()

    def python(*words):
        return run([sys.executable, *words], cwd=work, env={"PYTHONPATH": str(site)}).stdout

    where = python("-c", "import cmabc_analysis as a, cmabc_hpc as h; print(a.__file__, h.__file__)")
    assert where.count(str(site)) == 2
    small = ("--set=study.methods=abc-calibrated", "--set=study.replicates=2", "--set=study.n_s=10")
    assert "in 68%" in python("-m", "cmabc_hpc", "studies/paper/quadratic.toml", *small)
    assert open_result(work / "results" / "quadratic").header["versions"]["cmabc-hpc"] == __version__
    python("-m", "cmabc_hpc", "init", "--jobs", "jobs")
    assert files_in(work / "jobs") == files_in(ROOT / "jobs") and os.access(work / "jobs" / "submit", os.X_OK)
