"""Measures the coverage of abc-calibrated with masked log-normal maps as observations and simulations.

    python benchmarks/maps_coverage.py [--shear] [--maps FOLDER] [--out FOLDER] [--set KEY=VALUE]...

It makes 1,000 convergence maps, or reuses those of maps_accuracy.py; with --shear, the 400 Euclid maps in five
bins of maps_shear.py. Each replicate observes a different one. The exit status is 1 if a coverage is more than
three standard errors from its level.
"""

import argparse
import math
import sys
from pathlib import Path

from cmabc_analysis import summarise
from maps_support import EUCLID_STUDY, check, job

#: The study, its maps' folder and keys, the sample sizes and the replicates.
DESIGNS = {
    "convergence": ("lensing", "results/maps-accuracy/lognormal-euclid", ["maps.count=1000"], [3, 10], 400),
    "shear": (EUCLID_STUDY, "results/maps-shear/euclid-256", [], [5, 10], 300),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--shear", action="store_true")
    parser.add_argument("--maps", type=Path)
    parser.add_argument("--out", type=Path, default=Path("results/maps-coverage"))
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    arguments = parser.parse_args()
    name = "shear" if arguments.shear else "convergence"
    study, folder, keys, n_s, replicates = DESIGNS[name]
    folder, keys = arguments.maps or folder, keys + arguments.set
    job("maps", study, out=folder, settings=keys)
    keys += ["study.methods=abc-calibrated", f"study.n_s={n_s}", f"study.replicates={replicates}"]
    result = job(study, out=arguments.out / name, settings=[f"covariance.simulations={folder}", *keys])
    outcomes = [
        check(
            all(
                abs(row[key] - level) < 3 * math.sqrt(level * (1 - level) / replicates)
                for key, level in (("coverage68", 0.683), ("coverage95", 0.95))
            ),
            f"n_s = {row['n_s']:2} {row['parameter']:8} "
            f"68%: {row['coverage68']:.1%}, 95%: {row['coverage95']:.1%}, half-width {row['width68']:.4f}",
        )
        for row in summarise(result)
    ]
    return int(not all(outcomes))


if __name__ == "__main__":
    sys.exit(main())
