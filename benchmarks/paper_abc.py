"""ABC's mean standard errors over 50 replicates, beside the paper's and an independent implementation's.

    python benchmarks/paper_abc.py FOLDER [affine] [quadratic] [lensing]

The results go in FOLDER, and the same command resumes them.
"""

import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "tests"))

from support import run_job, summary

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
PARAMETERS = {"affine": ("a", "b"), "quadratic": ("t", "A"), "lensing": ("Omega_m", "sigma_8")}


def case_matches(folder: Path, preset: str, covariance: str, distance: str) -> bool:
    groups = CASES[preset, covariance, distance]
    settings = {
        "covariance.truth": covariance,
        "abc.distance": distance,
        "study.methods": "abc",
        "study.n_s": [n_s for group, _, _ in groups for n_s in group],
        "study.replicates": 50,
    }
    out = folder / f"{preset}-{covariance}-{distance}"
    run_job(preset, "--out", out, settings=settings, timeout=None)
    rows, limit, passed = summary(out), 0.2 if preset == "affine" else 0.15, True
    for group, paper, reference in groups:
        cells = [
            [r for r in rows if r["n_s"] in group and r["parameter"] == name] for name in PARAMETERS[preset]
        ]
        errors = np.array([np.mean([row["se"] for row in cell]) for cell in cells])
        close = bool(np.all(np.abs(errors / reference - 1) < limit))
        passed &= close
        print(
            f"{preset}, {covariance}, {distance}, n_s in {group}: SE {errors.round(5)}, paper {paper},",
            f"over reference {(errors / reference).round(2)},",
            f"{np.mean([row['draws'] for row in cells[0]]):,.0f} draws in",
            f"{np.mean([row['iterations'] for row in cells[0]]):.0f} iterations",
            "" if close else f"MISS (limit {limit:.0%})",
            flush=True,
        )
    return passed


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    chosen = [case for case in CASES if case[0] in (sys.argv[2:] or PARAMETERS)]
    sys.exit(not all([case_matches(Path(sys.argv[1]), *case) for case in chosen]))  # noqa: C419 (run them all)
