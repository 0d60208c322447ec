"""Runs copies of the examples, outside the checkout and as they are written."""

import re
import shutil
import sys

import nbformat
import pytest
from jupyter_client import KernelManager
from nbclient import NotebookClient

from example_support import SPECTRUM, assert_recovers
from support import ROOT, run, run_job, summary


def copy_example(name, tmp_path):
    folder = shutil.copytree(
        ROOT / "examples" / name, tmp_path / name, ignore=shutil.ignore_patterns("results")
    )
    if (folder / "make_data.py").exists():
        run([sys.executable, "make_data.py"], cwd=folder)
    return folder


@pytest.mark.parametrize(
    ("name", "truths"),
    [
        ("own_model", SPECTRUM),
        pytest.param("simulator", {"number": (500, 23), "cutoff": (3, 0.25)}, marks=pytest.mark.slow),
    ],
)
def test_an_example_recovers_its_parameters(tmp_path, name, truths):
    folder = copy_example(name, tmp_path)
    assert "Warning" not in run_job("study.toml", cwd=folder).stderr
    assert_recovers(summary(folder / "results/study"), truths)


def test_the_grid_example_ends_in_a_contour_and_names_the_grids_share(tmp_path):
    folder = copy_example("grid", tmp_path)
    done = run_job("study.toml", cwd=folder)
    assert "Warning" not in done.stderr and "The grid's own error is included" in done.stdout
    rows = {row["parameter"]: row for row in summary(folder / "results/study")}
    assert abs(rows["S8"]["median"] - 0.8) < 3 * rows["S8"]["width68"] < 0.03
    assert 0.02 < rows["S8"]["noise_shares"]["grid"] < 0.8
    run([sys.executable, "plot.py"], cwd=folder)
    assert (folder / "contour.png").stat().st_size > 10_000
    forgotten = run_job("study.toml", "--out", "other", cwd=folder, settings={"covariance.scale": 1})
    assert "smaller area than the observation" in forgotten.stderr


def test_the_coverage_example_covers(tmp_path):
    folder = copy_example("check_coverage", tmp_path)
    run_job("study.toml", cwd=folder, settings={"study.replicates": 50, "study.n_s": 10})
    (row,) = summary(folder / "results/study")
    # Three binomial standard errors of 50 replicates.
    assert abs(row["coverage68"] - 0.68) < 0.2 and row["coverage95"] > 0.85


def test_the_script_for_infer_recovers_its_parameters(tmp_path):
    output = run([sys.executable, "posterior.py"], cwd=copy_example("notebook", tmp_path)).stdout
    medians = {name: float(value) for name, value in re.findall(r"^(\w+) = (\S+)", output, re.MULTILINE)}
    # Four times the scatter of the least-squares fit.
    assert medians == {"height": pytest.approx(2, abs=0.105), "width": pytest.approx(0.3, abs=0.043)}


@pytest.mark.slow
def test_the_notebook_goes_from_arrays_to_a_plot_a_folder_and_its_report(tmp_path):
    folder = copy_example("notebook", tmp_path)
    notebook = nbformat.read(folder / "posterior.ipynb", as_version=4)
    manager = KernelManager(kernel_name="python3", transport="ipc", ip=str(tmp_path / "kernel"))
    NotebookClient(notebook, km=manager, timeout=200).execute(cwd=folder, cleanup_kc=True)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    shown = [output["data"] for output in outputs if "data" in output]
    assert ["image/png" in data for data in shown] == [False, True, False, False]
    assert shown[0]["text/html"] == shown[2]["text/html"] and "<td>slope</td>" in shown[0]["text/html"]
    assert "Warning" not in "".join(output.get("text", "") for output in outputs)
    assert_recovers(summary(folder / "results/spectrum"), SPECTRUM)
    assert {path.name.split("-")[2] for path in folder.glob("report/figures/*.pdf")} == {"fit", "triangle"}
