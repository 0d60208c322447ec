"""The CPU time of 3x2pt posteriors in plain CAMB calls, and how time and memory grow with the points.

    python benchmarks/probes_speed.py [des-y1] [euclid-3x2pt] [growth]

A preset runs from an empty cache and then from a full one. "growth" uses the user's own cache.
"""

import os
import resource
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

os.environ["OMP_NUM_THREADS"] = "1"

import numpy as np

from cmabc_hpc.app.assemble import build_problem
from cmabc_hpc.app.study import load_study
from cmabc_hpc.parallel.serial import SerialPool
from survey_speed import children_seconds, plain_call_seconds
from survey_support import run_preset

#: The most calls that a job may cost from an empty cache, and from a full one.
LIMITS = {"des-y1": (250, 15), "euclid-3x2pt": (800, 100)}
MOST_BYTES, MOST_GROWTH = 1.5e9, 12


def measure_jobs(preset):
    unit, on_target = np.median([plain_call_seconds() for _ in range(3)]), True
    with tempfile.TemporaryDirectory() as folder:
        for label, limit in zip(("empty cache", "full cache"), LIMITS[preset], strict=True):
            start = children_seconds()
            run_preset(preset, Path(folder, label), env=os.environ | {"CMABC_CACHE": folder})
            calls = (children_seconds() - start) / unit
            print(f"{preset}, {label}: {calls:.1f} calls of {unit:.2f} s (limit {limit})", flush=True)
            on_target &= calls <= limit
    peak = 1024 * resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
    print(f"peak memory: {peak / 1e6:.0f} MB")
    return on_target and peak < MOST_BYTES


def covariance_cost(bands):
    """Return the seconds and the peak bytes of making both covariances, ten mocks and 500 whitened rows."""
    settings = [f"data.points={bands}", "data.ell_range=[30, 3000]", "model.emulator=false"]
    settings += ["model.power=eisenstein-hu", "parameters.log_T_AGN=false"]
    model = build_problem(load_study("euclid-3x2pt", settings)).model
    model.prepare(SerialPool())
    tracemalloc.start()
    start, guide = time.process_time(), model.covariance("gaussian")
    mocks = model.covariance("gaussian+ssc").draw(10, rng=np.random.default_rng(0))
    for _ in range(50):
        guide.whiten(mocks)
    cost = time.process_time() - start, tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    print(f"{len(model.x):,} points: {cost[0]:.2f} s, {cost[1] / 1e6:.0f} MB")
    return np.array(cost)


def measure_growth():
    few, many = covariance_cost(9), covariance_cost(90)
    print("ten times the points: {:.1f} times the time, {:.1f} times the memory".format(*many / few))
    return np.all(many / few <= MOST_GROWTH)


if __name__ == "__main__":
    chosen = sys.argv[1:] or [*LIMITS, "growth"]
    results = [measure_growth() if name == "growth" else measure_jobs(name) for name in chosen]
    sys.exit(not all(results))
