"""Results with made-up samples, whose right outputs are known without running a sampler."""

import shutil

import numpy as np
import pytest

from cmabc_analysis.results.memory import MemoryResult
from cmabc_hpc.app.study import study_from_table
from cmabc_hpc.inputs.study.identity import describe_study
from support import run


def t_sample(count, freedom, *, rng, correlation=0.0):
    root = np.linalg.cholesky([[1, correlation], [correlation, 1]])
    return rng.standard_normal((count, 2)) @ root.T / np.sqrt(rng.chisquare(freedom, (count, 1)) / freedom)


def run_row(samples, *, method="abc-calibrated", n_s=10, replicate=0, **columns):
    key = {"method": method, "covariance": "simulations", "distance": "compressed", "n_s": n_s}
    weights = np.full(len(samples), 1 / len(samples))
    return key | {"replicate": replicate, "samples": samples, "sample_weights": weights, **columns}


def made_up(runs, *, free=("a", "b"), derived=None, truth=0.0, datasets=(), labels=None, **design):
    """The runs' samples hold the free parameters, and get the derived ones here."""
    tables = {name: {"min": -1e3, "max": 1e3, "truth": truth} for name in free}
    for name, label in (labels or {}).items():
        tables[name]["label"] = label
    study = study_from_table(
        {"model": {"kind": "python"}, "parameters": tables, "derived": derived or {}, "study": design}
    )
    runs = [row | {"samples": study.parameters.with_derived(row["samples"])} for row in runs]
    return MemoryResult(
        describe_study(study, "inference", len(runs)), {"runs": runs, "datasets": datasets}, {}
    )


def compile_latex(tables, folder):
    """Set the tables in an article that loads no package."""
    if not shutil.which("pdflatex"):
        pytest.skip("pdflatex is absent; Debian has it in texlive-latex-base")
    body = "".join(f"\\begin{{table}}\\input{{{table}}}\\end{{table}}\\clearpage\n" for table in tables)
    (folder / "article.tex").write_text(
        f"\\documentclass{{article}}\\begin{{document}}\n{body}\\end{{document}}\n"
    )
    log = run(["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "article.tex"], cwd=folder).stdout
    assert f"({len(tables)} page" in log.replace("\n", "")
    assert "Missing character" not in (folder / "article.log").read_text(errors="replace")
