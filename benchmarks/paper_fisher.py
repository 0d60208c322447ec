"""Fisher errors beside their reference values, and the estimators' moments beside sampling.

python benchmarks/paper_fisher.py
"""

import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "tests"))

from cmabc_hpc.methods import paper_figures
from cmabc_hpc.stats import estimators
from likelihood_support import problem_of, run_method, serial_job

#: Preset, settings, the paper's errors, and those of an independent NumPy implementation of our set-up.
CASES = [
    ("affine", [], (0.001414, 0.08165), (0.001414, 0.08165)),
    ("quadratic", ["covariance.truth=gaussian"], (0.0007, 0.0019), (0.00071, 0.00194)),
    ("quadratic", ["covariance.ssc_diagonal_excess=0"], (0.0007, 0.0039), (0.00077, 0.00383)),
    ("quadratic", ["covariance.ssc_diagonal_excess=0.75"], None, (0.00117, 0.00488)),
    ("lensing", ["covariance.truth=gaussian"], (0.0032, 0.0047), (0.00323, 0.00473)),
    ("lensing", ["covariance.truth=gaussian+ssc"], (0.0033, 0.0060), (0.00347, 0.00615)),
]


def fisher_errors_match() -> bool:
    worst = 0.0
    for preset, settings, paper, reference in CASES:
        [record] = run_method(problem_of(preset, *settings), "fisher", distance="true", replicate=0).values()
        errors = np.sqrt(np.diag(record["parameter_covariance"]))[:2]
        worst = max(worst, *np.abs(errors / reference - 1))
        print(
            preset,
            *settings,
            f"SE {errors.round(6)}, paper {paper}, over reference",
            (errors / reference).round(3),
        )
    print(f"largest difference from the reference: {worst:.1%} (limit 3%)")
    return worst < 0.03


def moments_match() -> bool:
    arrays = paper_figures.sampling_study(1, serial_job())
    pulls = np.concatenate(
        [
            (arrays[f"{moment}/{estimator}/{route}"] - arrays[f"{moment}/{estimator}/analytic"])
            / arrays[f"{moment}_error/{estimator}/{route}"]
            for moment in ("mean", "variance")
            for estimator in estimators.ESTIMATORS
            for route in paper_figures.ROUTES
        ]
    )
    pulls = pulls[np.isfinite(pulls)]
    rms, largest = np.sqrt(np.mean(pulls**2)), np.abs(pulls).max()
    print(
        f"{len(pulls)} sampled moments, in standard errors from theory: rms {rms:.2f}, largest {largest:.1f}"
    )
    return rms < 1.2 and largest < 4


if __name__ == "__main__":
    sys.exit(not all([fisher_errors_match(), moments_match()]))
