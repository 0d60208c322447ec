"""Measures the peak memory of a study with 20,000 data points, ten simulations and a diagonal guide.

    python benchmarks/long_vector.py

One 20,000 x 20,000 matrix would take 3,200 MB. The exit status is 1 if a job takes over 500 MB.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

SIZE = 20_000
MODEL = f"""
import numpy as np
X = np.linspace(-1, 1, {SIZE})
def mean(theta):
    return theta[:, :1] * np.exp(theta[:, 1:] * X)
"""
STUDY = """
model = { kind = "python", function = "model.py:mean", vectorized = true }
parameters = { a = { min = 0.5, max = 1.5, truth = 1 }, b = { min = 0, max = 1, truth = 0.5 } }
data = { observed = "observed.txt" }
covariance = { simulations = "simulations.txt", guide = "variances.txt" }
abc = { min_acceptance = 0.1 }
"""


def main():
    vectors = np.random.default_rng(1).normal(np.exp(0.5 * np.linspace(-1, 1, SIZE)), 1, (11, SIZE))
    worst = 0.0
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "model.py").write_text(MODEL)
        (folder / "study.toml").write_text(STUDY)
        np.savetxt(folder / "observed.txt", vectors[0])
        np.savetxt(folder / "simulations.txt", vectors[1:])
        np.savetxt(folder / "variances.txt", np.ones(SIZE))
        for method in ("abc-calibrated", "abc"):
            command = [sys.executable, "-m", "cmabc_hpc", "study.toml", "--out", method]
            job = subprocess.Popen([*command, "--set", f"study.methods={method}"], cwd=folder)
            _, status, usage = os.wait4(job.pid, 0)
            if status:
                return f"{method} failed."
            # ru_maxrss is in bytes on macOS and in KiB elsewhere.
            peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
            worst = max(worst, peak)
            print(f"{method}: {peak:.0f} MB at the peak, {usage.ru_utime + usage.ru_stime:.1f} CPU-seconds")
    return int(worst > 500)


if __name__ == "__main__":
    sys.exit(main())
