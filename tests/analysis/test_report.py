"""The report, from a job's folder to the page, in a Python that cannot import the batch code."""

import csv
import json
import re
import shutil
import subprocess
import sys
import time
from html.parser import HTMLParser

import numpy as np
import pytest

from analysis_support import compile_latex
from cmabc_analysis import open_result, summarise
from cmabc_analysis.report import write_report
from cmabc_analysis.report.figures import coverage, iterations
from cmabc_analysis.report.paper import tables
from cmabc_analysis.report.paper.experiments import find_abc, find_fisher
from cmabc_analysis.report.view import View
from support import PAPER_STUDIES, environment, job_command, run, run_job

ABSENT = ("mpi4py", "healpy", "pyccl", "stan", "httpstan", "cmabc_hpc")
WITHOUT_BATCH_CODE = (
    f"import runpy, sys; sys.modules.update(dict.fromkeys({ABSENT})); "
    "runpy.run_module('cmabc_analysis', run_name='__main__')"
)
QUADRATIC = {
    "study.methods": ["abc", "abc-calibrated", "fisher"],
    "study.n_s": [2, 10, 20, 40],
    "study.replicates": 3,
    "abc.distance": "acf",
}


def analyse(*arguments):
    done = run(
        [sys.executable, "-W", "error::RuntimeWarning", "-c", WITHOUT_BATCH_CODE, *map(str, arguments)]
    )
    assert done.stderr == ""
    return done.stdout


class Page(HTMLParser):
    def __init__(self, folder):
        super().__init__()
        self.folder, self.tags, self.ids, self.links, self.text = folder, set(), [], [], ""
        self.feed((folder / "index.html").read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.ids += [value for name, value in attributes if name == "id"]
        self.links += [value for name, value in attributes if name in ("href", "src")]

    def handle_data(self, data):
        self.text += data

    def figures(self):
        return {path.stem.split("--")[1] for path in self.folder.glob("figures/*.png")}

    def table(self, name):
        [path] = self.folder.glob(f"tables/*--{name}.csv")
        with path.open(encoding="utf-8") as file:
            return list(csv.DictReader(file))

    def assert_stands_alone(self):
        """Every link leads to a place in the page or to a file beside it, and every file has a link."""
        files = {path.relative_to(self.folder).as_posix() for path in self.folder.glob("*/*")}
        assert {link for link in self.links if not link.startswith("#")} == files
        assert {link[1:] for link in self.links if link.startswith("#")} == set(self.ids)
        assert len(self.ids) == len(set(self.ids)) and not self.tags & {"script", "link", "iframe"}


@pytest.fixture(scope="module")
def quadratic(tmp_path_factory):
    folder = tmp_path_factory.mktemp("quadratic")
    run_job("quadratic", "--out", folder, settings=QUADRATIC)
    return open_result(folder)


def test_a_study_of_the_paper_gets_every_figure_and_table(quadratic, tmp_path):
    analyse("report", quadratic.folder, "--to", tmp_path)
    page = Page(tmp_path)
    page.assert_stands_alone()
    kinds = ("coverage-gaussian-ssc", "fit-gaussian-ssc", "iterations-gaussian-ssc")
    triangles = ("triangle-gaussian-ssc-ns2", "triangle-gaussian-ssc-ns40")
    assert page.figures() == {"figure-5", "figure-6", "figure-7", *kinds, *triangles}
    for picture in tmp_path.glob("figures/*.png"):
        pdf = picture.with_suffix(".pdf").read_bytes()
        assert (
            picture.read_bytes().startswith(b"\x89PNG") and pdf.startswith(b"%PDF") and b"/Type3" not in pdf
        )
    assert {path.suffix for path in tmp_path.glob("tables/*--table-2.*")} == {".md", ".csv", ".tex"}
    computed = [row["se"] for row in summarise(quadratic) if row["se"] is not None]
    assert [float(row["SE"]) for row in page.table("summary")] == computed
    assert "unfinished" not in page.text and "joint regions do not hold" in page.text


def test_the_other_commands_need_no_batch_code(quadratic, tmp_path):
    assert json.loads(analyse("summary", quadratic.folder, "--json")) == summarise(quadratic)
    assert "finished" in analyse("status", quadratic.folder).lower()
    for form in ("csv", "getdist"):
        assert "Wrote" in analyse("export", quadratic.folder, "--format", form, "--to", tmp_path / form)


def test_the_table_sets_the_right_runs_beside_the_published_values(quadratic):
    [table] = tables.results_table([View(quadratic, "q")], "quadratic", 2)
    rows = [dict(zip(table.header, row, strict=True)) for row in table.rows]
    singular, regular = (row for row in rows if row["parameter"] == "A")
    ours = {r["n_s"]: r["se"] for r in summarise(quadratic) if (r["method"], r["parameter"]) == ("abc", "A")}
    assert (singular["SE"].value, singular["published SE"].value) == pytest.approx((ours[10], 0.0049))
    assert (regular["SE"].value, regular["published SE"].value) == pytest.approx(
        ((ours[20] + ours[40]) / 2, 0.0054)
    )


@pytest.mark.parametrize(
    ("keys", "value"),
    [
        (("abc", "particles"), 500),
        (("survey", "f_sky"), 0.1),
        (("parameters", "t", "truth"), 0.3),
        (("covariance", "convention"), "knox"),
        (("covariance", "ssc_diagonal_excess"), 0),
        (("data", "observed"), "spectrum.txt"),
    ],
)
def test_other_settings_are_not_passed_off_as_the_papers(quadratic, keys, value):
    view = View(open_result(quadratic.folder), "q")
    assert find_abc([view], "quadratic", "gaussian+ssc") is view
    assert find_fisher([view], "quadratic", "gaussian+ssc") is None
    table = view.result.study
    for key in keys[:-1]:
        table = table[key]
    table[keys[-1]] = value
    assert find_abc([view], "quadratic", "gaussian+ssc") is None


def test_the_figures_show_the_stored_numbers(quadratic):
    view = View(quadratic, "q")
    [figure] = coverage.coverage_figures(view)
    rows = view.rows(method="abc-calibrated", parameter="t")
    top, _, bottom = figure.drawing.axes[::2]
    assert list(top.lines[0].get_ydata()) == [100 * row["coverage68"] for row in rows]
    assert list(bottom.lines[0].get_ydata()) == [row["width68"] / row["cramer_rao"] for row in rows]
    first = quadratic.runs(method="abc")[0]
    thresholds, acceptance, effective = iterations.history(first)
    assert np.array_equal(thresholds, first["thresholds"]) and acceptance[-1] <= 0.015 < acceptance[-2]
    assert effective[0] == pytest.approx(100) and 1 < effective[-1] < 100


def test_a_killed_job_is_reported_as_far_as_it_came(tmp_path):
    out = tmp_path / "out"
    settings = {"study.methods": ["abc", "fisher"], "study.n_s": 20, "study.replicates": 5000}
    with subprocess.Popen(
        job_command("quadratic", "--out", out, settings=settings), env=environment()
    ) as job:
        while job.poll() is None and not list(out.glob("runs/*.h5")):
            time.sleep(0.05)
        job.kill()
    done = open_result(out).count("runs")
    assert 0 < done < 5000
    analyse("report", out, "--to", tmp_path / "report")
    page = Page(tmp_path / "report")
    page.assert_stands_alone()
    assert f"unfinished: {done:,} of 20,000 runs" in page.text
    assert page.table("summary")[0]["runs"] == str(done) and "triangle-gaussian-ssc-ns20" in page.figures()

    shutil.rmtree(out / "runs")
    shutil.rmtree(out / "arrays")
    page = Page(write_report([open_result(out)], tmp_path / "report").parent)
    page.assert_stands_alone()
    assert "No run has finished yet" in page.text and not page.figures()


def test_a_damaged_file_is_named_and_left_out(quadratic, tmp_path):
    out = shutil.copytree(quadratic.folder, tmp_path / "out")
    for path in out.glob("runs/*.h5"):
        path.write_bytes(path.read_bytes()[:2000])
    page = Page(write_report([open_result(out)], tmp_path / "report").parent)
    assert f"{path} is damaged" in page.text


def test_names_and_labels_stay_text(tmp_path):
    name, parameter, label = "<i>50% & $x_1$", "=1+<u>{a}#", r"$\nosuchthing{$ <script>alert(1)</script>"
    (tmp_path / "m.py").write_text("def mean(theta): return [theta[0], 2 * theta[0], 3 * theta[0]]")
    np.savetxt(tmp_path / "c.txt", 0.01 * np.eye(3))
    (study := tmp_path / f"{name}.toml").write_text(
        'model = {kind = "python", function = "m.py:mean"}\ncovariance.truth = "c.txt"\n'
        'study = {methods = "abc-calibrated", n_s = 5, replicates = 2}\n'
        f"parameters.'{parameter}' = {{min = 0, max = 1, truth = 0.5, label = '{label}'}}\n"
    )
    run_job(study, "--out", tmp_path / "out")
    page = Page(write_report([open_result(tmp_path / "out")], tmp_path / "report").parent)
    page.assert_stands_alone()
    assert name in page.text and parameter in page.text and "u" not in page.tags and len(page.figures()) >= 3
    assert all(re.fullmatch(r"[\w/#.-]+", link, re.ASCII) for link in page.links)
    assert page.table("summary")[0]["parameter"] == f"'{parameter}"
    [latex] = page.folder.glob("tables/*--summary.tex")
    assert r"=1+\textless{}u\textgreater{}\{a\}\#" in latex.read_text(encoding="utf-8")


@pytest.mark.slow
def test_the_papers_studies_give_figures_2_to_8_and_both_tables(tmp_path):
    small = {"study.replicates": 2, "study.n_s": [10, 20], "study.methods": ["abc", "fisher"]}
    for study in PAPER_STUDIES:
        methods = {"quadratic-fisher": ["fisher"], "lensing": ["abc", "fisher", "paper-figures"]}
        settings = small | {"study.methods": methods.get(study, ["abc", "fisher"])}
        run_job(f"paper/{study}", "--out", tmp_path / "results" / study, settings=settings)
    analyse("report", *(tmp_path / "results").iterdir(), "--to", tmp_path / "report")
    page = Page(tmp_path / "report")
    page.assert_stands_alone()
    assert {f"figure-{number}" for number in range(2, 9)} <= page.figures()
    for table in ("table-2", "table-3"):
        rows = page.table(table)
        assert len(rows) == 18
        # The published errors have one or two digits.
        ratios = [float(row["SE ratio"]) for row in rows if row["method"] == "fisher" and row["SE"]]
        assert ratios == pytest.approx([1] * 4, abs=0.11)
    compile_latex(sorted(page.folder.glob("tables/*.tex")), tmp_path)
