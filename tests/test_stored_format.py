"""Results of format version 1, as the first release wrote them, stay readable and resumable."""

import hashlib
import json
import shutil

import numpy as np
import pytest

from cmabc_analysis import open_result, summarise
from cmabc_analysis.export.csv import write_csv
from cmabc_analysis.results import hdf5
from cmabc_analysis.results.status import format_status
from support import ROOT, run_analysis, run_job

STORED = ROOT / "tests" / "data" / "format-1"
KINDS = ("inference", "maps")


@pytest.mark.parametrize("kind", KINDS)
def test_every_value_of_every_file_can_be_read(kind):
    paths = list((STORED / kind).rglob("*.h5"))
    assert len(paths) > 3
    for path in paths:
        assert hdf5.read_header(path)["kind"] == kind
        if path.parent.name == "arrays":
            assert hdf5.read_arrays(path)
        elif path.name != "study.h5":
            rows = [batch.row(row) for batch in hdf5.read_batches(path, None) for row in range(batch.size)]
            assert rows and all(set(row) > set(hdf5.TABLE_KEYS[path.parent.name]) for row in rows)


@pytest.mark.parametrize("kind", KINDS)
def test_the_summary_keeps_its_keys_and_values(kind):
    expected = json.loads((STORED / f"{kind}-summary.json").read_text())
    for row, before in zip(summarise(open_result(STORED / kind)), expected, strict=True):
        for key, value in before.items():
            assert row[key] == (pytest.approx(value, rel=1e-9) if isinstance(value, float) else value), key


def test_the_export_keeps_its_bytes(tmp_path):
    [export] = write_csv(open_result(STORED / "inference"), tmp_path / "samples.csv")
    expected = (STORED / "inference-export.sha256").read_text().strip()
    assert hashlib.sha256(export.read_bytes()).hexdigest() == expected


def test_the_reader_gives_iterations_and_datasets():
    result = open_result(STORED / "inference")
    assert {run.method for run in result.runs()} == {"abc", "abc-calibrated", "fisher", "mcmc-t2"}
    for run in result.runs(method="abc"):
        assert [each.particles.shape for each in run.populations()] == [(20, 2)] * 3
        factor = result.dataset(run.covariance, run.n_s, run.replicate).factor
        assert np.linalg.matrix_rank(factor) == min(run.n_s - 1, 10)
    assert "n_s = 20, replicate 1: 2 iterations" in format_status(result)


def test_the_stopped_job_resumes(tmp_path):
    out = shutil.copytree(STORED / "inference", tmp_path / "out")
    [saved] = open_result(out).rows("unfinished")
    resumed = run_job(STORED / "study.toml", "--out", out, settings={"study.methods": ["abc"]})
    assert "3 are stored and 1 under way" in resumed.stderr
    [run] = open_result(out).runs(method="abc", n_s=20, replicate=1)
    assert len(run.populations()) == 3 and np.array_equal(run["particles"][:40], saved["particles"])


@pytest.mark.slow
def test_the_report_draws_them(tmp_path):
    run_analysis("report", *(STORED / kind for kind in KINDS), "--to", tmp_path / "report")
    assert (tmp_path / "report" / "index.html").stat().st_size
