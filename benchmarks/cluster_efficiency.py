"""Measures the share of the workers' time that goes into proposals that count, with a model that sleeps.

    python benchmarks/cluster_efficiency.py [--ranks 256] [--replicates 1] [--min-acceptance 0.015] [--simulate]

The share is (stored draws x the sleep) / (workers x the job's time), so every overhead and every surplus
proposal counts against it. The clock starts when every rank has reached the master.
--simulate gives each rank a core of its own (see cluster_simulation.py), and starts no MPI.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np

from cluster_support import command, run, usage
from cmabc_analysis import open_result

MODEL = """
import time
import numpy as np

def mean(theta):
    time.sleep({seconds})
    return theta[0] * np.linspace(-1, 1, 10) + theta[1]
"""

STUDY = """
seed = 1
model = { kind = "python", function = "model.py:mean" }
parameters.a = { min = -2.0, max = 4.0, truth = 1.0 }
parameters.b = { min = -3.0, max = 3.0, truth = 0.0 }
covariance = { truth = "noise.txt" }
study = { methods = ["abc"], n_s = [20] }
abc = { distance = "inverse-variance", particles = 200 }
"""


def main(scratch):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--ranks", type=int, default=256)
    parser.add_argument("--replicates", type=int, default=1)
    parser.add_argument("--min-acceptance", type=float, default=0.015)
    parser.add_argument("--seconds", type=float, default=0.5, help="how long a model call sleeps")
    parser.add_argument("--simulate", action="store_true")
    arguments = parser.parse_args()
    (scratch / "model.py").write_text(MODEL.format(seconds=arguments.seconds))
    (scratch / "study.toml").write_text(STUDY)
    np.savetxt(scratch / "noise.txt", 0.01 * np.eye(10))

    settings = f"study.replicates={arguments.replicates}", f"abc.min_acceptance={arguments.min_acceptance}"
    out = scratch / "out"
    if arguments.simulate:
        from cluster_simulation import simulate

        pool = simulate(scratch / "study.toml", out, arguments.ranks, *settings)
        tasks, seconds = pool.tasks_done, pool.now()
    else:
        run(command(scratch / "study.toml", out, arguments.ranks, *settings), OMP_NUM_THREADS="1")
        tasks, seconds = (job := usage(out))["tasks"], job["seconds"]
        print(f"master's CPU time a task, polling included: {1e3 * job['master_cpu_seconds'] / tasks:.2f} ms")
        print(f"master's time not waiting: {1e3 * job['master_busy'] * seconds / tasks:.2f} ms a task")
    draws = sum(each.draws for each in open_result(out).runs())
    share = draws * arguments.seconds / (seconds * (arguments.ranks - 1))
    print(f"{draws} draws count, of {tasks} tasks in {seconds:.0f} s")
    print(f"worker time on proposals that count: {share:.1%}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder))
