"""Counts false alarms of the checks for another order and for an inverse, and how often they catch one.

    python benchmarks/files_order.py [SETS]

The model has the fiducial cosmology, and either the survey's true depth or the default one. The files come from
other cosmologies and alignments. Each set is an observation, 2 to 200 simulations and a covariance.
The exit status is 1 if more than 0.5% of the sound sets draw a warning.
"""

import sys
from collections import Counter
from pathlib import Path

import numpy as np

from cmabc_hpc.app.assemble import build_problem
from cmabc_hpc.app.study import study_from_table
from cmabc_hpc.inputs.input_file import InputFile
from cmabc_hpc.inputs.load import points_of
from cmabc_hpc.methods.file_checks import Moments, better_order, inverse_warnings
from cmabc_hpc.parallel.serial import SerialPool

STATISTICS = {
    "C_ell": {"statistics": ["cl"], "ell_range": [100, 2000], "points": 6},
    "xi+-": {"statistics": ["xip", "xim"], "theta_range": [0.5, 300], "points": 9},
    "COSEBIs": {"statistics": ["cosebis"], "theta_range": [0.5, 300], "points": 5},
}
BINS = (2, 3, 5)
UNIVERSES = 4
FILE = InputFile("file", Path(), None, ())


def survey(data, bins, depth, s8=0.8, omega_m=0.3, alignments=0.0):
    """The points, the mean and the Gaussian covariance."""
    parameters = {
        "S8": {"min": 0.4, "max": 1.2, "truth": s8},
        "Omega_m": {"fixed": omega_m},
        "A_IA": {"fixed": alignments},
    }
    tables = {"model": {"kind": "lensing", "emulator": False}, "parameters": parameters, "data": data}
    tables |= {"survey": {"bins": bins, "photo_z_scatter": 0.05, **depth}, "study": {"n_s": [10]}}
    problem = build_problem(study_from_table(tables))
    problem.model.prepare(SerialPool())
    mean = problem.model.mean(problem.parameters.fiducial[None])[0]
    return points_of(problem.data, problem.study), mean, problem.model.covariance("gaussian")


def files(rng, count, mean, covariance):
    """An observation, simulations and a covariance. A fifth of the sets of simulations are noise alone."""
    observed, *rows = mean + covariance.draw(count + 1, rng=rng)
    rows = np.array(rows) - (mean if rng.random() < 0.2 else 0)
    variances = rows.var(axis=0, ddof=1)
    return {
        "observation": Moments(FILE, observed, variances),
        "simulations": Moments(FILE, rows.mean(axis=0), variances / count, variances, count),
        "covariance": Moments(FILE, variances=covariance.variances),
    }


def shuffled(file, order):
    return Moments(*(part[order] if isinstance(part, np.ndarray) else part for part in file))


def main(sets=2000):
    rng = np.random.default_rng(1)
    each = -(-sets // (len(STATISTICS) * len(BINS) * UNIVERSES))
    false, total = 0, 0
    print("Share caught with the pairs as 1-1, 1-2, 2-2, 1-3, ...")
    for name, data in STATISTICS.items():
        for bins in BINS:
            caught, default = Counter(), survey(data, bins, {})
            for _ in range(UNIVERSES):
                depth = {"area": rng.choice([150.0, 800, 4000, 15000]).item(), "sigma_eps": 0.38}
                depth["density"] = (rng.choice([1, 5]) * rng.uniform(0.6, 2, bins)).tolist()
                universe = rng.uniform([0.65, 0.22, -1], [0.95, 0.4, 2]).tolist()
                _, *truth = survey(data, bins, depth, *universe)
                stated = survey(data, bins, depth)
                for index in range(each):
                    points, mean, expected = default if index % 2 else stated
                    found = files(rng, rng.choice([2, 3, 5, 10, 10, 20, 40, 200]), *truth)
                    alarms = [
                        key for key in found if better_order(found[key], points, mean, expected.variances)
                    ]
                    alarms += inverse_warnings("covariance", truth[1].variances, np.abs(mean))
                    false, total = false + bool(alarms), total + 1
                    if alarms:
                        print(f"  false alarm for {name} in {bins} bins: {alarms}")
                    order = points.axis.sorted_by("statistic-bin2", "")
                    for key, file in found.items():
                        caught[key] += bool(
                            better_order(shuffled(file, order), points, mean, expected.variances)
                        )
            if bins > 2:
                shares = ", ".join(f"{key} {count / each / UNIVERSES:.0%}" for key, count in caught.items())
                print(f"  {name} in {bins} bins: {shares}")
    print(f"{false} of {total:,} sound sets draw a warning")
    return int(false > 0.005 * total)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
