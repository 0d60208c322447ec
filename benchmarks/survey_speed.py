"""The CPU time of a KiDS-1000 posterior, in plain CAMB calls, from an empty cache and from a full one.

python benchmarks/survey_speed.py
"""

import os
import resource
import sys
import tempfile
import time
from pathlib import Path

os.environ["OMP_NUM_THREADS"] = "1"

import camb
import numpy as np

from survey_support import run_preset

#: Each job in turn, and the most calls that it may cost.
JOBS = (
    ("empty cache", "kids1000-xipm", 400),
    ("the same again", "kids1000-xipm", 10),
    ("another statistic", "kids1000-cosebis", 10),
    ("the same again", "kids1000-cosebis", 10),
)
MOST_BYTES = 1e9


def plain_call_seconds():
    """One HMcode spectrum up to k = 10 / Mpc, as a chain would ask for it."""
    start = time.process_time()
    settings = camb.CAMBparams(WantCls=False)
    settings.set_cosmology(H0=70, ombh2=0.0225, omch2=0.12, mnu=0.06)
    settings.NonLinearModel.set_params("mead2016")
    settings.set_matter_power(np.linspace(3, 0, 20), kmax=10, nonlinear=True)
    camb.get_results(settings).get_nonlinear_matter_power_spectrum()
    return time.process_time() - start


def children_seconds():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def main():
    unit, on_target = np.median([plain_call_seconds() for _ in range(3)]), True
    print(f"one CAMB call: {unit:.2f} s")
    with tempfile.TemporaryDirectory() as folder:
        for number, (label, preset, limit) in enumerate(JOBS):
            start = children_seconds()
            run_preset(preset, Path(folder, str(number)), env=os.environ | {"CMABC_CACHE": folder})
            calls = (children_seconds() - start) / unit
            print(f"{label}, {preset}: {calls:.1f} calls (limit {limit})", flush=True)
            on_target &= calls <= limit
    peak = 1024 * resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
    print(f"peak memory: {peak / 1e6:.0f} MB")
    return on_target and peak < MOST_BYTES


if __name__ == "__main__":
    sys.exit(not main())
