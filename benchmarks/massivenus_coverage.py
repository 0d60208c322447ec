"""Measures the coverage of abc-calibrated on MassiveNuS peak counts, with the grid model.

    python benchmarks/massivenus_coverage.py [--ranks N] [--replicates N] [--out FOLDER]

Each replicate observes a different N-body map. The exit status is 1 if a coverage is off target.
The data (Liu et al. 2018) are read from $CMABC_PUBLIC_DATA/massivenus; docs/validation.md describes them.
"""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

from cmabc_analysis import open_result, summarise
from public_data import PUBLIC_DATA

STUDY = """
[model]
kind = "grid"
parameters = "{data}/grid_parameters.txt"
means = "{data}/grid_means.txt"

[parameters]
M_nu = {{ fixed = 0.1 }}
Omega_m = {{ fixed = 0.3 }}
sigma_8 = {{ min = 0.5, max = 1.15, truth = 0.8295 }}

[covariance]
simulations = "{data}/realisations.npy"
guide = "poisson"

[study]
methods = ["abc-calibrated"]
n_s = [3, 5, 10, 40]
replicates = {replicates}
"""


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--ranks", type=int, default=1)
    parser.add_argument("--replicates", type=int, default=400)
    parser.add_argument("--out", type=Path, default=Path("results/massivenus"))
    arguments = parser.parse_args()
    data = PUBLIC_DATA.resolve() / "massivenus"
    if not data.is_dir():
        return "The MassiveNuS files are absent; CMABC_PUBLIC_DATA names the folder that holds massivenus/."
    launcher = ["mpirun", "-n", str(arguments.ranks)] if arguments.ranks > 1 else []
    with tempfile.TemporaryDirectory() as folder:
        study = Path(folder) / "massivenus.toml"
        study.write_text(STUDY.format(data=data, replicates=arguments.replicates))
        subprocess.run(
            [*launcher, sys.executable, "-m", "cmabc_hpc", study, "--out", arguments.out], check=True
        )
    failures = 0
    for row in summarise(open_result(arguments.out)):
        if row["parameter"] == "sigma_8":
            passed = 0.61 <= row["coverage68"] <= 0.75 and row["coverage95"] >= 0.91
            failures += not passed
            print(
                f"{'ok    ' if passed else 'FAILED'} n_s = {row['n_s']:2} 68%: {row['coverage68']:.1%}, "
                f"95%: {row['coverage95']:.1%}, mean {row['mean']:.4f}, half-width {row['width68']:.4f}"
            )
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
