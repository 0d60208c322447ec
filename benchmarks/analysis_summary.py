"""The time and memory that `summary` takes on 5,000 ABC runs, beside a bare read of the same files.

    python benchmarks/analysis_summary.py FOLDER

The runs are made in FOLDER, unless they are there.
"""

import json
import os
import subprocess
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "tests"))

from support import run_job

RUNS = 5000
MOST_SECONDS, MOST_BYTES = 10, 500e6

BARE_READ = """
import pathlib, sys, h5py
for path in pathlib.Path(sys.argv[1]).glob("runs/*.h5"):
    for batch in h5py.File(path)["rows"].values():
        batch["samples/values"][()], batch["sample_weights/values"][()]
"""


def measure(*arguments: str) -> tuple[bytes, float, float]:
    """Return the output, CPU seconds and peak bytes of a Python process."""
    with subprocess.Popen([sys.executable, *arguments], stdout=subprocess.PIPE) as child:
        assert child.stdout is not None
        output = child.stdout.read()
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        sys.exit(f"python {' '.join(arguments)} failed")
    unit = 1 if sys.platform == "darwin" else 1024
    return output, usage.ru_utime + usage.ru_stime, usage.ru_maxrss * unit


def main(folder: str) -> bool:
    settings = {"study.methods": "abc", "study.n_s": [2, 5, 10, 20, 40], "study.replicates": RUNS // 5}
    run_job("quadratic", "--out", folder, settings=settings, timeout=None)
    _, bare, _ = measure("-c", BARE_READ, folder)
    output, seconds, peak = measure("-m", "cmabc_analysis", "summary", folder, "--json")
    runs = sum(row["replicates"] for row in json.loads(output) if row["parameter"] == "t")
    stored = sum(path.stat().st_size for path in Path(folder).rglob("*.h5"))
    print(f"{runs} runs in {stored / 1e6:.0f} MB of files")
    print(f"summary: {seconds:.1f} CPU s (limit {MOST_SECONDS}), {seconds / bare:.1f} times a bare read")
    print(f"peak memory: {peak / 1e6:.0f} MB (limit {MOST_BYTES / 1e6:.0f})")
    return runs == RUNS and seconds < MOST_SECONDS and peak < MOST_BYTES


if __name__ == "__main__":
    sys.exit(__doc__ if len(sys.argv) != 2 else not main(sys.argv[1]))
