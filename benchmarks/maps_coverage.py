"""Measures the coverage of abc-calibrated with masked log-normal maps as observations and simulations.

    python benchmarks/maps_coverage.py [--maps FOLDER] [--out FOLDER]

It makes 1,000 maps, or reuses those of maps_accuracy.py. Each of 400 replicates observes a different one.
The exit status is 1 if a coverage is off target.
"""

import argparse
import subprocess
import sys
from pathlib import Path

from cmabc_analysis import open_result, summarise


def job(*words, settings):
    keys = [word for setting in settings for word in ("--set", setting)]
    subprocess.run([sys.executable, "-m", "cmabc_hpc", *words, *keys], check=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--maps", type=Path, default=Path("results/maps-accuracy/lognormal-euclid"))
    parser.add_argument("--out", type=Path, default=Path("results/maps-coverage"))
    arguments = parser.parse_args()
    job("maps", "--out", arguments.maps, settings=["maps.count=1000"])
    design = ["study.methods=abc-calibrated", "study.n_s=[3, 10]", "study.replicates=400"]
    job("lensing", "--out", arguments.out, settings=[f"covariance.simulations={arguments.maps}", *design])
    failures = 0
    for row in summarise(open_result(arguments.out)):
        passed = 0.61 <= row["coverage68"] <= 0.75 and row["coverage95"] >= 0.91
        failures += not passed
        print(
            f"{'ok    ' if passed else 'FAILED'} n_s = {row['n_s']:2} {row['parameter']:8} "
            f"68%: {row['coverage68']:.1%}, 95%: {row['coverage95']:.1%}, half-width {row['width68']:.4f}"
        )
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
