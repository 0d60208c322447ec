"""Compares this checkout with another one, for speed.py: the CPU time of cheap runs, and what a worker imports."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np

from cluster_efficiency import STUDY
from cluster_support import command

HERE = Path(__file__).resolve().parent.parent
ROUNDS = 5
BOTH = 'study.methods=["abc", "abc-calibrated"]'

CHEAP_MODEL = """
import numpy as np

X = np.linspace(-1, 1, 10)

def mean(theta):
    return theta[0] * X + theta[1]
"""

TELL_IMPORTS = """
import atexit, json, resource, runpy, sys

def tell():
    with open("imports.json", "w") as file:
        json.dump([list(sys.modules), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024], file)

atexit.register(tell)
runpy.run_module("cmabc_hpc", run_name="__main__")
"""


def environment(checkout):
    return os.environ | {"PYTHONPATH": f"{checkout}{os.pathsep}{checkout / 'analysis'}"}


def job_cost(checkout, study, folder, *settings):
    """Return the CPU seconds and peak megabytes of a job on one process."""
    words, quiet = command(study, folder, 1, *settings), subprocess.DEVNULL
    job = subprocess.Popen(words, cwd=folder.parent, env=environment(checkout), stdout=quiet, stderr=quiet)
    _, status, usage = os.wait4(job.pid, 0)
    assert status == 0, words
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def write_python_study(folder):
    (folder / "model.py").write_text(CHEAP_MODEL)
    (folder / "study.toml").write_text(STUDY)
    np.savetxt(folder / "noise.txt", 0.01 * np.eye(10))
    return folder / "study.toml"


def compare_times(other, folder, settings, replicates):
    """Yield each case's median ratio of this checkout's time to the other's. They take turns."""
    cases = {
        "quadratic": ("quadratic", *settings, f"study.replicates={replicates // 4 + 1}"),
        "lensing": ("lensing", *settings, f"study.replicates={replicates // 16 + 1}"),
        "a Python model": (write_python_study(folder), f"study.replicates={replicates // 250 + 1}"),
    }
    for name, (study, *chosen) in cases.items():
        # The first round fills the caches.
        costs = [
            [
                job_cost(each, study, folder / f"{name}-{turn}-{i}", *chosen)[0]
                for i, each in enumerate([HERE, other])
            ]
            for turn in range(1 + ROUNDS)
        ]
        yield name, np.median([ours / theirs for ours, theirs in costs[1:]])


def worker_imports(checkout, study, folder):
    """Return the only worker's modules and peak megabytes."""
    alone = command(study, folder, 1, "study.replicates=1", "study.n_s=20", BOTH)
    # With an empty cache, the worker would import what an emulator is trained with.
    job_cost(checkout, study, folder.with_suffix(".first"), "study.replicates=1", "study.n_s=20", BOTH)
    mpirun, worker = command(study, folder, 2)[0], [sys.executable, "-c", TELL_IMPORTS, *alone[3:]]
    words = [mpirun, "-n", "1", *alone, ":", "-n", "1", *worker]
    subprocess.run(words, cwd=folder.parent, env=environment(checkout), capture_output=True, check=True)
    return json.loads((folder.parent / "imports.json").read_text())


def libraries(modules):
    """SciPy counts by its parts, which are large."""
    names = {".".join(name.split(".")[: 2 if name.startswith("scipy.") else 1]) for name in modules}
    return {
        name
        for name in names - sys.stdlib_module_names - {"model"}
        if not name.startswith(("cmabc_", "_", "scipy._"))
    }


def compare_imports(other, folder):
    """Yield a line on each study's worker, with the libraries that only this checkout's imports."""
    for name, study in {
        "quadratic": "quadratic",
        "lensing": "lensing",
        "python": write_python_study(folder),
    }.items():
        (ours, our_size), (theirs, their_size) = (
            worker_imports(each, study, folder / f"imports-{name}-{i}")
            for i, each in enumerate([HERE, other])
        )
        added = sorted(libraries(ours) - libraries(theirs))
        text = f"{name}: a worker has {len(ours)} modules for {len(theirs)}, {our_size:.0f} MB for {their_size:.0f}"
        yield text + f"; new are {', '.join(added)}" * bool(added), added
