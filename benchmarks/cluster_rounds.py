"""Measures how many call times a posterior of 12 parameters takes, from its first model call to its last.

    python benchmarks/cluster_rounds.py [--ranks 64 256] [--real] [--seconds 0.5]

By default the ranks are simulated in this process, each with a core of its own: a task takes its model calls
plus the CPU time of the rest, and the master its CPU time. --real starts them with mpirun and a model that sleeps.
"""

import argparse
import heapq
import itertools
import os
import pickle
import tempfile
import time
from contextlib import redirect_stdout
from pathlib import Path

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np

from cluster_support import command, run
from cmabc_hpc.app.arguments import parse_arguments
from cmabc_hpc.app.commands import run_command
from cmabc_hpc.parallel.pool import Finished, Pool, Shared

MODEL = """
import os, time
import numpy as np

X = np.linspace(0, np.pi, 60)
SHAPES = np.cos(np.arange(12)[:, None] * X)

def mean(theta):
    start = time.time()
    time.sleep(float(os.environ["SLEEP"]))
    with open(os.environ["CALLS"], "a") as log:
        log.write(f"{start:.4f} {time.time():.4f}\\n")
    return np.exp(theta @ SHAPES / 3)
"""

STUDY = """
seed = 1
model = { kind = "python", function = "model.py:mean" }
covariance = { truth = "noise.txt" }
study = { methods = ["abc-calibrated"], n_s = [20] }
""" + "".join(
    f"parameters.p{i} = {{ min = -1.0, max = 1.0, truth = {0.1 * (i % 5 - 2)} }}\n" for i in range(12)
)

#: Of a line in the log of calls.
LINE_BYTES = 32


class SimulatedPool(Pool):
    """Runs each task at once, and delivers its result when a clock of its own says so."""

    def __init__(self, ranks, call_seconds, log):
        super().__init__()
        self.ranks, self.workers, self.call_seconds, self.log = ranks, ranks - 1, call_seconds, log
        self.now = 0.0
        self.spans, self.running, self.order = [], [], itertools.count()
        self.cpu, self.calls = time.process_time(), 0

    def lap(self):
        """Return the seconds since the last lap, and whether the model was called in them."""
        cpu, calls = time.process_time(), self.log.stat().st_size // LINE_BYTES
        seconds, called = cpu - self.cpu + (calls - self.calls) * self.call_seconds, calls > self.calls
        self.cpu, self.calls = cpu, calls
        # Until the job has timed the model, it must really look dear.
        os.environ["SLEEP"] = "0.02" if calls < 60 else "0"
        return seconds, called

    def book_master(self):
        seconds, called = self.lap()
        self.now += seconds
        self.spans += [(self.now - self.call_seconds, self.now)] * called

    def idle(self, memory=0):
        return self.workers - len(self.running)

    def capacity(self, memory):
        return self.workers

    def submit(self, tag, function, *arguments, memory=0):
        values = [a.value if isinstance(a, Shared) else pickle.loads(pickle.dumps(a)) for a in arguments]
        self.book_master()
        result = function(*values)
        seconds, called = self.lap()
        self.spans += [(self.now, self.now + seconds)] * called
        heapq.heappush(self.running, (self.now + seconds, next(self.order), Finished(tag, result, seconds)))

    def wait(self):
        self.book_master()
        end, _, finished = heapq.heappop(self.running)
        self.now = max(self.now, end)
        return finished


def simulate(study, out, ranks, seconds, log):
    os.environ |= {"SLEEP": "0.02", "CALLS": str(log)}
    pool = SimulatedPool(ranks, seconds, log)
    with redirect_stdout(None):
        run_command(parse_arguments([str(study), "--out", str(out)]), pool, np.inf)
    return np.array(pool.spans)


def main(scratch):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--ranks", type=int, nargs="+", default=[64, 256])
    parser.add_argument("--real", action="store_true")
    parser.add_argument("--seconds", type=float, default=0.5, help="how long a model call takes")
    arguments = parser.parse_args()
    (scratch / "model.py").write_text(MODEL)
    (study := scratch / "study.toml").write_text(STUDY)
    np.savetxt(scratch / "noise.txt", 0.02**2 * np.eye(60))
    for ranks in arguments.ranks:
        (log := scratch / f"calls-{ranks}").touch()
        out, seconds = scratch / f"out-{ranks}", arguments.seconds
        if arguments.real:
            run(command(study, out, ranks), SLEEP=str(seconds), CALLS=str(log))
            spans = np.loadtxt(log)
        else:
            spans = simulate(study, out, ranks, seconds, log)
        calls, took = log.stat().st_size // LINE_BYTES, np.ptp(spans) / seconds
        print(f"{ranks} ranks: {calls} calls in {took:.1f} call times; {calls / (ranks - 1):.1f} would do")
        times = np.arange(spans.min() + seconds / 2, spans.max(), seconds)
        print(
            "  ranks at work:", *(((spans[:, 0] <= t) & (t < spans[:, 1])).sum() for t in times), flush=True
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder))
