"""Counts the false alarms of the sanity checks on sound simulations, and how often they catch a slip.

    python benchmarks/files_sense.py [SETS]

Each set has 2 to 50 simulations, an observation, and a guide from theory or from other simulations. A set of
MassiveNuS (Liu et al. 2018) is drawn from its peak counts in $CMABC_PUBLIC_DATA.
The exit status is 1 if more than 0.5% of the sound sets draw a warning or a refusal.
"""

import sys
from collections import Counter

import numpy as np

from cmabc_hpc.core.errors import InputError
from cmabc_hpc.inputs.array_checks import check_simulations
from cmabc_hpc.inputs.data import Data
from cmabc_hpc.inputs.sanity.simulations import vet
from cmabc_hpc.methods.file_checks import inverse_warnings
from cmabc_hpc.stats.covariances import Covariance
from public_data import PUBLIC_DATA

PEAKS = PUBLIC_DATA / "massivenus/realisations.npy"


def noise(rng, count, size):
    shared = rng.choice([0, 0.3, 0.9])
    return np.sqrt(1 - shared) * rng.normal(size=(count, size)) + np.sqrt(shared) * rng.normal(
        size=(count, 1)
    )


def spectrum(rng):
    return 1e-9 * np.geomspace(1, 30, rng.choice([3, 5, 10, 30, 200])) ** rng.uniform(-2, 1)


def gaussian(rng, count):
    mean = spectrum(rng)
    return mean * (1 + rng.choice([0.01, 0.1, 1]) * noise(rng, count, len(mean)))


def log_normal(rng, count):
    mean = spectrum(rng)
    return mean * np.exp(rng.choice([0.1, 0.5, 1]) * noise(rng, count, len(mean)))


def student_t3(rng, count):
    mean = spectrum(rng)
    return mean * (1 + 0.1 * rng.standard_t(3, (count, len(mean))))


def massivenus(rng, count):
    return rng.choice(np.load(PEAKS).astype(float), count, replace=False)


def sound_set(rng, draw):
    """An observation, simulations and a guide. A fifth lose their mean, and a fifth have another cosmology."""
    count = rng.choice([2, 3, 4, 5, 10, 20, 50]) if rng.random() < 0.7 else rng.integers(2, 51)
    vectors = draw(rng, 2 * count + 200)
    observed, rows, others = vectors[0], vectors[1 : count + 1], vectors[count + 1 :]
    guide = others[: rng.choice([count, len(others)])].var(axis=0) + 1e-6 * others.var(axis=0)
    change = rng.integers(10)
    rows = [rows - rows.mean(axis=0), rows - others.mean(axis=0), 0.6 * rows, 1.6 * rows, rows][
        min(change, 4)
    ]
    return observed, rows, guide


def alarms(observed, rows, guide):
    try:
        return vet(
            Data(observed=observed, simulations=check_simulations(rows, "simulations")), Covariance(guide)
        )
    except InputError as error:
        return (str(error),)


def with_cell(rows, value):
    rows = rows.copy()
    rows[-1, len(rows[0]) // 2] = value
    return rows


SLIPS = {
    "a guide of their own variances": lambda rows, guide: (rows, 7 * rows.var(axis=0)),
    "their mean among them": lambda rows, guide: (np.vstack([rows, rows.mean(axis=0)]), guide),
    "a row of zeros": lambda rows, guide: (np.vstack([rows, 0 * rows[0]]), guide),
    "a cell of -999": lambda rows, guide: (with_cell(rows, -999), guide),
    "one of them times 2 pi": lambda rows, guide: (np.vstack([rows[1:], 2 * np.pi * rows[0]]), guide),
    "all times 2 pi": lambda rows, guide: (2 * np.pi * rows, guide),
}


def main(sets=2000):
    rng = np.random.default_rng(1)
    kinds = [gaussian, log_normal, student_t3] + [massivenus] * PEAKS.exists()
    false = Counter()
    for draw in kinds:
        for _ in range(sets):
            observed, rows, guide = sound_set(rng, draw)
            found = [
                *map(str, alarms(observed, rows, guide)),
                *inverse_warnings("guide", guide, np.abs(observed)),
            ]
            if found:
                false[draw] += 1
                print(f"  {draw.__name__}, {rows.shape}: {found[0][:130]}")
        print(f"{draw.__name__}: {false[draw]} of {sets:,} sound sets draw an alarm")

    print("Share of slips caught in 10 points with 5% noise, at n_s = 2, 3, 6, 20")
    mean = 1e-9 / np.geomspace(1, 30, 10)
    for name, slip in SLIPS.items():
        shares = []
        for count in (2, 3, 6, 20):
            vectors = (mean * (1 + 0.05 * rng.normal(size=(count + 1, 10))) for _ in range(100))
            shares.append(np.mean([bool(alarms(rows[0], *slip(rows[1:], mean**2))) for rows in vectors]))
        print(f"  {name}: {', '.join(f'{share:.0%}' for share in shares)}")
    return int(max(false.values(), default=0) > 0.005 * sets)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
