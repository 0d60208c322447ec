"""ABC's mean standard errors over 50 replicates, beside the paper's and an independent implementation's.

    python benchmarks/paper_abc.py FOLDER [affine] [quadratic] [lensing]

The results go in FOLDER, and the same command resumes them. It exits with 1 if an error is further from the
reference than chance and the known differences allow.
"""

import sys
from pathlib import Path
from statistics import NormalDist

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "tests"))

from cmabc_analysis import open_result
from cmabc_analysis.posterior.statistics import weighted_moments
from support import run_job

AFFINE_N_S = (15, 26, 58, 125, 755, 1622, 3488, 7500)

#: For each preset, covariance and distance: groups of n_s, with the paper's errors and the reference ones.
#: The reference is an independent NumPy implementation of our set-up, or the authors' for the affine model.
CASES = {
    ("affine", "gaussian", "parameter-abs"): [
        ((2,), (0.0024, 0.091), (0.0024, 0.091)),
        (AFFINE_N_S, (0.0028, 0.106), (0.0028, 0.106)),
    ],
    ("quadratic", "gaussian", "inverse-variance"): [
        ((10,), (0.0007, 0.0019), (0.00066, 0.00180)),
        ((20, 40), (0.0008, 0.0022), (0.00083, 0.00230)),
    ],
    ("quadratic", "gaussian+ssc", "inverse-variance"): [
        ((10,), (0.0012, 0.0043), (0.00115, 0.00416)),
        ((20, 40), (0.0013, 0.0050), (0.00137, 0.00520)),
    ],
    ("quadratic", "gaussian+ssc", "acf"): [
        ((10,), (0.0024, 0.0049), (0.00226, 0.00512)),
        ((20, 40), (0.0025, 0.0054), (0.00243, 0.00524)),
    ],
    ("lensing", "gaussian", "inverse-variance"): [
        ((10,), (0.0038, 0.0056), (0.00310, 0.00454)),
        ((20, 40), (0.0038, 0.0056), (0.00385, 0.00563)),
    ],
    ("lensing", "gaussian+ssc", "inverse-variance"): [
        ((10,), (0.0036, 0.0061), (0.00352, 0.00582)),
        ((20, 40), (0.0036, 0.0060), (0.00404, 0.00677)),
    ],
    ("lensing", "gaussian+ssc", "acf"): [
        ((10,), (0.0054, 0.0077), (0.00524, 0.00743)),
        ((20, 40), (0.0055, 0.0076), (0.00540, 0.00763)),
    ],
}
REPLICATES = 50

#: How far sound code may lie from the reference in the log, apart from chance. Our affine errors are up to 15%
#: above the authors' (docs/paper.md). The other references are rounded to two or three digits.
ALLOWED = {"affine": 0.15, "quadratic": 0.02, "lensing": 0.02}

#: Chance takes any of the table's cells, two a row, this far out in one benchmark of a hundred.
SIGMAS = NormalDist().inv_cdf(1 - 0.01 / 2 / (2 * sum(map(len, CASES.values()))))


def replicate_errors(folder: Path, group: tuple[int, ...]) -> np.ndarray:
    """(replicates, 2) standard errors, each a mean over the n_s of `group`, which share one observation."""
    result = open_result(folder)
    runs = [[run for run in result.runs(n_s=n_s) if run.has_samples] for n_s in group]
    if any(len(cell) < REPLICATES for cell in runs):
        sys.exit(f"{folder} has runs without a posterior.")
    errors = [
        [np.sqrt(weighted_moments(run.samples[:, :2], run.weights)[1]) for run in cell] for cell in runs
    ]
    return np.mean(errors, axis=0)


def case_matches(folder: Path, preset: str, covariance: str, distance: str) -> bool:
    groups = CASES[preset, covariance, distance]
    settings = {
        "covariance.truth": covariance,
        "abc.distance": distance,
        "study.methods": "abc",
        "study.n_s": [n_s for group, _, _ in groups for n_s in group],
        "study.replicates": REPLICATES,
    }
    out = folder / f"{preset}-{covariance}-{distance}"
    run_job(preset, "--out", out, settings=settings, timeout=None)
    passed = True
    for group, paper, reference in groups:
        each = replicate_errors(out, group)
        errors = each.mean(axis=0)
        # The reference is a mean of as many runs, and so as uncertain.
        chance = np.sqrt(2 / REPLICATES) * each.std(axis=0, ddof=1) / errors
        limits = ALLOWED[preset] + SIGMAS * chance
        close = bool(np.all(np.abs(np.log(errors / reference)) < limits))
        passed &= close
        print(
            f"{preset}, {covariance}, {distance}, n_s in {group}: SE {errors.round(5)}, paper {paper},",
            f"over reference {(errors / reference).round(2)} +- {chance.round(2)}",
            "" if close else f"WRONG (limits {limits.round(2)})",
            flush=True,
        )
    return passed


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    chosen = [case for case in CASES if case[0] in (sys.argv[2:] or ALLOWED)]
    sys.exit(not all([case_matches(Path(sys.argv[1]), *case) for case in chosen]))  # noqa: C419 (run them all)
