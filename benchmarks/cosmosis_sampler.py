"""Samples examples/cosmosis from 40 simulations, and with CosmoSIS's own emcee and the exact covariance.

    python benchmarks/cosmosis_sampler.py

The exit status is 1 if the two posteriors disagree.
"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from emcee.autocorr import integrated_time

from cmabc_analysis import open_result

NAMES = ("omega_m", "h0", "sigma_8", "m")
WALKERS, BURN_IN = 32, 200

#: Forty simulations in place of the exact covariance move a mean by about 0.25 SD, and an SD by 12%.
MOST_SHIFT, MOST_RATIO = 0.6, 1.35


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = shutil.copytree(Path(__file__).parents[1] / "examples" / "cosmosis", Path(name, "example"))
        emcee = "import numpy, cosmosis.main; numpy.random.seed(1); cosmosis.main.main()"
        for words in (["make_data.py"], ["-m", "cmabc_hpc", "study.toml"], ["-c", emcee, "params.ini"]):
            subprocess.run([sys.executable, *words], cwd=folder, check=True, capture_output=True)
        result = open_result(folder / "results" / "study")
        [run], [row] = result.runs(), result.rows("runs")
        samples, weights = run.samples[:, : len(NAMES)], run.weights
        steps = np.loadtxt(folder / "chain.txt")[:, : len(NAMES)].reshape(-1, WALKERS, len(NAMES))
    chain = steps[BURN_IN:].reshape(-1, len(NAMES))
    effective = len(chain) / integrated_time(steps[BURN_IN:], tol=0).max()
    print(f"cmabc-hpc: {row['model_calls']:,} calls, {1 / (weights @ weights):.0f} effective samples")
    print(f"CosmoSIS emcee: {steps[..., 0].size:,} calls, {effective:.0f} effective samples")
    mean = weights @ samples
    sd = np.sqrt(weights @ (samples - mean) ** 2)
    shifts, ratios = (mean - chain.mean(axis=0)) / chain.std(axis=0), sd / chain.std(axis=0)
    for name, shift, ratio in zip(NAMES, shifts, ratios, strict=True):
        print(f"{name}: the mean differs by {shift:+.2f} SD, and the SD is {ratio:.2f} times emcee's")
    return int(np.abs(shifts).max() > MOST_SHIFT or np.abs(np.log(ratios)).max() > np.log(MOST_RATIO))


if __name__ == "__main__":
    sys.exit(main())
