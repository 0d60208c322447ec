"""Stan's posteriors beside direct integration, and the affine errors beside the authors'.

python benchmarks/paper_mcmc.py
"""

import sys
import time
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "tests"))

from likelihood_support import problem_of, pulls_against_grid, run_method

#: The authors' mean SE of a and b under the debiased normal likelihood, for n_s >= 974.
AUTHORS = np.array([0.00143, 0.0816])


def grid_matches() -> bool:
    pulls = []
    # Just above n_s = p a posterior can be a thin ridge, which only a fine grid resolves.
    cases = [
        ("affine", [755, 1622], 2, 121),
        ("quadratic", [11, 13], 3, 1201),
        ("quadratic", [20, 40], 10, 121),
    ]
    for preset, n_s, replicates, points in cases:
        problem = problem_of(preset, f"study.n_s={n_s}", f"study.replicates={replicates}")
        for method in ("mcmc-normal", "mcmc-t2"):
            for key, record in run_method(problem, method).items():
                if "samples" in record:
                    pulls.append(pulls_against_grid(problem, key, record, points))
    rms, largest = np.sqrt(np.mean(np.square(pulls))), np.abs(pulls).max()
    print(f"means and variances of {len(pulls)} posteriors, in Monte-Carlo errors from the grid's:", end=" ")
    print(f"rms {rms:.2f}, largest {largest:.1f}")
    return rms < 1.2 and largest < 5


def affine_errors_match() -> bool:
    problem = problem_of("affine", "study.n_s=[974, 1622, 3488, 7500]", "study.replicates=50")
    worst = 0.0
    for n_s in (0, *problem.n_s):
        start = time.process_time()
        records = run_method(problem, "mcmc-normal", n_s=n_s).values()
        seconds = (time.process_time() - start) / len(records)
        variances = np.array([record["samples"].var(axis=0, ddof=1) for record in records])
        errors = np.sqrt(variances).mean(axis=0)
        worst = max(worst, *np.abs(errors / AUTHORS - 1))
        print(
            f"n_s = {n_s or 'infinite'}: SE {errors.round(5)}, ratio {(errors / AUTHORS).round(3)},",
            f"SD[Var] {variances.std(axis=0, ddof=1)},",
            f"R-hat <= {max(record['r_hat'].max() for record in records):.4f},",
            f"ESS >= {min(record['ess'].min() for record in records):.0f}, {seconds:.2f} CPU s a run",
        )
    print(f"largest difference: {worst:.1%} (limit 5%)")
    return worst < 0.05


if __name__ == "__main__":
    sys.exit(not all([grid_matches(), affine_errors_match()]))
