"""Posterior means on the authors' ten observations, beside theirs (Gaussian + SSC, acf, n_s = 20 and 40).

CMABC_PUBLIC_DATA=FOLDER python benchmarks/lensing_authors.py
"""

import sys
import tempfile
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "tests"))

from public_data import PUBLIC_DATA
from support import run_job, summary

AUTHORS = PUBLIC_DATA / "authors"


def our_rows(observation):
    settings = {
        "data.observed": AUTHORS / f"observation_{observation}.txt",
        "data.x_scale": "log10",
        "study.methods": "abc",
        "study.n_s": [20, 40],
        "study.replicates": 1,
        # Each observation gets its own covariance estimates.
        "seed": 1 + observation,
    }
    with tempfile.TemporaryDirectory() as folder:
        run_job("lensing", "--out", folder, settings=settings)
        return {(row["n_s"], row["parameter"]): row for row in summary(folder)}


def main():
    ours, offsets, ratios = [our_rows(observation) for observation in range(10)], [], []
    for observation, n_s, *theirs in np.loadtxt(AUTHORS / "posteriors.txt"):
        line = f"observation {observation:.0f}, n_s = {n_s:.0f}:"
        for name, (mean, sd) in zip(("Omega_m", "sigma_8"), np.reshape(theirs, (2, 2)), strict=True):
            row = ours[int(observation)][int(n_s), name]
            offsets.append((row["mean"] - mean) / sd)
            ratios.append(row["se"] / sd)
            line += f"  {name} {row['mean']:.4f} +- {row['se']:.4f} (theirs {mean:.4f} +- {sd:.4f})"
        print(line)
    print(f"our means less theirs, in their SD: rms {np.sqrt(np.mean(np.square(offsets))):.2f},", end=" ")
    print(
        f"largest {np.abs(offsets).max():.2f} (limit 1); our SD over theirs: median {np.median(ratios):.2f}"
    )
    return np.abs(offsets).max() < 1


if __name__ == "__main__":
    if not AUTHORS.is_dir():
        sys.exit("The authors' files are absent; CMABC_PUBLIC_DATA names the folder that holds authors/.")
    sys.exit(not main())
