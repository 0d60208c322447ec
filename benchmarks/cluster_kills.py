"""Kills a job's ranks at random instants, resumes it each time, and compares it with an unbroken one.

    python benchmarks/cluster_kills.py [--kills 50] [--ranks 3]

Every third kill waits, from its random instant, until a result file is half written. The model sleeps so
that the study outlasts the kills. What a kill loses is the time since the job last saved, or since it began.
"""

import argparse
import random
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil

from cluster_support import command, export, family, run, running
from cmabc_analysis import open_result, summarise
from cmabc_analysis.results.status import format_status, read_status

MODEL = """
import os, time
import numpy as np

def mean(theta):
    time.sleep(float(os.environ.get("SLEEP", 0)))
    return theta[:, :1] * np.linspace(-1, 1, 10) + theta[:, 1:]
"""

STUDY = """
seed = 1
model = { kind = "python", function = "model.py:mean", vectorized = true }
parameters.a = { min = -2.0, max = 4.0, truth = 1.0 }
parameters.b = { min = -3.0, max = 3.0, truth = 0.0 }
covariance = { truth = "noise.txt" }
study = { methods = ["abc", "abc-calibrated"], n_s = [2, 20], replicates = 40 }
abc = { distance = "inverse-variance", particles = 100 }
"""


def ranks_of(job):
    """The ranks' processes, and their shared memory, which a killed job leaves behind."""
    ranks = [process for process in family(job) if process.cmdline()[1:3] == ["-m", "cmabc_hpc"]]
    # Of a rank's two processes, either may be killed.
    paths = {region.path for process in ranks for region in process.memory_maps()}
    return ranks, [Path(path) for path in paths if path.startswith("/dev/shm/")]


def kill_once(words, folder, rng, of_master, mid_write):
    """Return the seconds of work lost."""
    earlier = read_status(folder).get("pid")
    with running(words, SLEEP="0.02") as job:
        while (master := read_status(folder).get("pid")) == earlier:
            assert job.poll() is None, "the job did not start"
            time.sleep(0.01)
        began = time.time()
        ranks, shared_memory = ranks_of(job)
        victim = rng.choice(
            [process for process in ranks if (master in (process.pid, process.ppid())) == of_master]
        )
        time.sleep(rng.uniform(0, 8))
        while mid_write and job.poll() is None and not any(folder.glob("*/*.writing")):
            time.sleep(0.0002)
        assert job.poll() is None, "the study ended before the kills did"
        victim.kill()
        killed = time.time()
        job.wait(30)
        assert not psutil.wait_procs(ranks, 30)[1], "a rank outlived its job"
    for path in shared_memory:
        with suppress(FileNotFoundError):
            path.unlink()
    saves = [
        path.stat().st_mtime for table in ("runs", "unfinished") for path in folder.glob(f"{table}/*.h5")
    ]
    return max(0, killed - max([began, *saves]))


def stored_draws(folder):
    result = open_result(folder)
    summarise(result), format_status(result)
    assert not result.damaged
    columns = ("method", "n_s", "replicate", "draws")
    rows = [row for table in ("unfinished", "runs") for row in result.rows(table, columns)]
    return sum({(row["method"], row["n_s"], row["replicate"]): row["draws"] for row in rows}.values())


def main(scratch):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--kills", type=int, default=50)
    parser.add_argument("--ranks", type=int, default=3)
    arguments = parser.parse_args()
    (scratch / "model.py").write_text(MODEL)
    (scratch / "study.toml").write_text(STUDY)
    np.savetxt(scratch / "noise.txt", 0.01 * np.eye(10))
    broken, whole, rng = scratch / "broken", scratch / "whole", random.Random(1)
    words = command(scratch / "study.toml", broken, arguments.ranks)

    losses, draws, torn = [], [0], 0
    for kill in range(arguments.kills):
        losses.append(kill_once(words, broken, rng, of_master=kill % 2 == 0, mid_write=kill % 3 == 2))
        torn += any(broken.glob("*/*.writing"))
        draws.append(stored_draws(broken))
        assert draws[-1] >= draws[-2], "a kill lost what had been saved"
    run(words)
    run(command(scratch / "study.toml", whole, 1))
    print(f"{arguments.kills} kills, {torn} in the middle of a write; the result opened after each")
    print(f"the killed jobs made {draws[-1] / stored_draws(whole):.0%} of the study's draws")
    print(f"time since the last save: {np.mean(losses):.1f} s on average, {max(losses):.1f} s at most")
    assert export(broken) == export(whole), "the export differs from the unbroken job's"
    print("the export is that of the unbroken job")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder))
