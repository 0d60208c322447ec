"""Measures how many call times a posterior of 12 parameters takes, from its first model call to its last.

    python benchmarks/cluster_rounds.py [--ranks 64 256] [--real] [--seconds 0.5]

The model sleeps. Its ranks are simulated (see cluster_simulation.py), unless --real starts them with mpirun.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np

from cluster_simulation import simulate
from cluster_support import command, run

MODEL = """
import time
import numpy as np

X = np.linspace(0, np.pi, 60)
SHAPES = np.cos(np.arange(12)[:, None] * X)

def mean(theta):
    start = time.time()
    time.sleep(SECONDS)
    with open(LOG, "a") as log:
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


def main(scratch):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--ranks", type=int, nargs="+", default=[64, 256])
    parser.add_argument("--real", action="store_true")
    parser.add_argument("--seconds", type=float, default=0.5, help="how long a model call takes")
    arguments = parser.parse_args()
    log, seconds = scratch / "calls", arguments.seconds
    (scratch / "model.py").write_text(f"SECONDS, LOG = {seconds}, {str(log)!r}{MODEL}")
    (study := scratch / "study.toml").write_text(STUDY)
    np.savetxt(scratch / "noise.txt", 0.02**2 * np.eye(60))
    for ranks in arguments.ranks:
        log.write_text("")
        if arguments.real:
            run(command(study, scratch / str(ranks), ranks))
            spans = np.loadtxt(log)
        else:
            spans = np.array(simulate(study, scratch / str(ranks), ranks).calls)
        calls, took = len(spans), np.ptp(spans) / seconds
        print(f"{ranks} ranks: {calls} calls in {took:.1f} call times; {calls / (ranks - 1):.1f} would do")
        times = np.arange(spans.min() + seconds / 2, spans.max(), seconds)
        print(
            "  ranks at work:", *(((spans[:, 0] <= t) & (t < spans[:, 1])).sum() for t in times), flush=True
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder))
