"""The same numbers on any number of ranks."""

import json
import shutil
import sys

import pytest

from cmabc_analysis import open_result
from cmabc_analysis.results.hdf5 import read_batches, table_files
from job_support import contents, run_study, status, take_calls, write_study
from support import job_command, launcher, run

BOTH = ("abc", "abc-calibrated")


def _compare(folder, rank_counts, **variables):
    run_study(folder, out="serial")
    expected = contents(folder / "serial")
    for ranks in rank_counts:
        take_calls(folder)
        run_study(folder, out=f"on-{ranks}", ranks=ranks, **variables)
        assert status(folder / f"on-{ranks}")["ranks"] == ranks
        assert contents(folder / f"on-{ranks}") == expected


def test_many_cheap_runs(tmp_path):
    _compare(write_study(tmp_path, "vectorized", 12, BOTH), [3])
    runs = open_result(tmp_path / "on-3").runs()
    assert len(runs) == 24
    assert len({run.samples.tobytes() for run in runs}) == 24
    assert all(0 < run["invalid"] < run.draws for run in runs if run.method == "abc")


def test_one_run_of_a_dear_function(tmp_path):
    _compare(write_study(tmp_path, "per-call", 1, BOTH), [3], SLOW_CALLS=20)


def test_every_worker_gets_proposals_of_one_slow_simulator(tmp_path):
    _compare(write_study(tmp_path, "simulator"), [8], TROUBLE="dawdle")
    # Before the proposals there are only a probe, an observation and 12 pilot draws.
    assert sum(count > 14 for count in take_calls(tmp_path)) == 7
    [job] = map(json.loads, (tmp_path / "on-8" / "jobs.jsonl").read_text().splitlines())
    assert 0 < job["worker_useful"] <= job["worker_busy"] < 1
    assert 0 < job["master_busy"] < 1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "replicates", "slow_calls", "rank_counts"),
    [
        ("vectorized", 1, 1000, [2, 8]),
        ("vectorized", 12, 0, [1, 8]),
        ("per-call", 5, 0, [2, 3]),
        ("simulator", 3, 20, [2, 3]),
    ],
)
def test_other_models_and_rank_counts(tmp_path, model, replicates, slow_calls, rank_counts):
    methods = ("abc",) if model == "simulator" else BOTH
    _compare(write_study(tmp_path, model, replicates, methods), rank_counts, SLOW_CALLS=slow_calls)


def test_the_seed_matters_in_parallel_and_ranks_use_one_thread(study, unbroken, monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS")
    monkeypatch.delenv("OPENBLAS_NUM_THREADS")
    run_study(study, ranks=2, settings={"seed": 6}, TROUBLE="tell_threads")
    assert contents(study / "out")["export"] != unbroken["export"]
    assert [path.read_text() for path in study.glob("threads-*")] == ["1", "1"]


def test_runs_that_a_worker_encodes_are_stored_as_any_others(tmp_path):
    study = write_study(tmp_path, "vectorized", replicates=6)
    # The rows are too few to be worth encoding, unless the workers are told otherwise.
    program = "import runpy, cmabc_hpc.methods.scheduling.encoded_runs as p, cmabc_hpc.methods.datasets as d"
    program += "; p._LEAST_BYTES = d._LEAST_ENCODED = 1"
    program += "; runpy.run_module('cmabc_hpc', run_name='__main__')"
    done = run([*launcher(2), sys.executable, "-c", program, "study.toml", "--out", "out"], cwd=study)
    assert done.stderr.count("Warning: with fewer than 20") == 1
    assert "(First seen in abc at n_s = 4.)" in done.stderr
    assert sum(len(read_batches(path)) for path in table_files(study / "out", "runs")) > 1
    run_study(study, out="serial")
    assert contents(study / "out") == contents(study / "serial")


def test_a_band_is_the_same_from_a_stored_run_as_from_a_fresh_one(tmp_path):
    study = write_study(tmp_path, "vectorized", replicates=2)
    run_study(study)
    fresh = contents(study / "out")
    shutil.rmtree(study / "out" / "bands")
    run_study(study)
    assert fresh["bands"] and contents(study / "out") == fresh


def test_a_worker_of_an_earlier_release_is_refused(tmp_path):
    # Its greeting is the pickle of a class in a module that has since moved.
    greet = r"from mpi4py import MPI; MPI.COMM_WORLD.Send(b'ccmabc_hpc.parallel.messages\nHello\n.', 0, 0)"
    worker = [sys.executable, "-c", f"{greet}; import time; time.sleep(60)"]
    command = [*job_command("affine", ranks=1), ":", "-n", "1", *worker]
    assert "another release of cmabc-hpc" in run(command, cwd=tmp_path, status=2).stderr
