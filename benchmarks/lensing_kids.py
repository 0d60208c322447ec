"""KiDS-1000 band powers: ABC with ten simulations, beside a least-squares fit with the full covariance.

    CMABC_PUBLIC_DATA=FOLDER python benchmarks/lensing_kids.py [REPLICATES]

The data are those of Asgari et al. (2021) and Heymans et al. (2021).
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from scipy.optimize import least_squares

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "tests"))

from cmabc_analysis.posterior.statistics import weighted_quantiles
from cmabc_hpc.app.study import load_study
from problem_support import ready_problem
from public_data import PUBLIC_DATA
from support import ROOT, run_job, summary

DATA = PUBLIC_DATA / "kids1000/bandpowers.fits"

#: S8 and its error at Omega_m = 0.3, from an independent fit.
REFERENCE = (0.743, 0.016)


def likelihood_results(study_file):
    """Print the best fit, and the quantiles of the Gaussian likelihood's posterior by importance sampling."""
    problem = ready_problem(load_study(str(study_file), [f"data.observed={DATA}"]))
    data, parameters = problem.data, problem.parameters

    def residuals(theta):
        return data.published.whiten(problem.model.mean(theta) - data.observed)

    bounds = (parameters.prior.lower, parameters.prior.upper)
    fit = least_squares(lambda theta: residuals(theta[None])[0], parameters.fiducial, bounds=bounds)
    errors = np.sqrt(np.diag(np.linalg.inv(fit.jac.T @ fit.jac)))
    values = zip(parameters.free, fit.x, errors, strict=True)
    print("  least squares:", *(f"{n} {v:.3f} +- {e:.3f}," for n, v, e in values), f"chi2 {2 * fit.cost:.1f}")

    low, high = np.clip([fit.x - 6 * errors, fit.x + 6 * errors], *bounds)
    theta = np.random.default_rng(1).uniform(low, high, (400_000, len(low)))
    chi2 = np.concatenate([(residuals(block) ** 2).sum(axis=1) for block in np.split(theta, 100)])
    weights = np.exp((chi2.min() - chi2) / 2)
    _, lower, median, upper, _ = weighted_quantiles(theta, weights / weights.sum())
    values = zip(parameters.free, median, (upper - lower) / 2, strict=True)
    print("  full-covariance posterior:", ", ".join(f"{n} {v:.3f} +- {e:.3f}" for n, v, e in values))


def abc_results(study_file, replicates):
    """Print each parameter's median and 68% half-width, averaged over replicates, and return those of S8."""
    with tempfile.TemporaryDirectory() as folder:
        settings = {"data.observed": DATA, "study.replicates": replicates}
        run_job(study_file, "--out", folder, settings=settings, timeout=None)
        found = {r["parameter"]: (r["median"], (r["upper68"] - r["lower68"]) / 2) for r in summary(folder)}
    print("  abc-calibrated, n_s = 10:", ", ".join(f"{n} {v:.3f} +- {e:.4f}" for n, (v, e) in found.items()))
    return found["S8"]


def main(replicates):
    results = []
    for name in ("study.toml", "omega_m_free.toml"):
        study_file = ROOT / "examples" / "kids1000" / name
        print(name)
        likelihood_results(study_file)
        results.append(abc_results(study_file, replicates))
    offset, ratio = results[0][0] - REFERENCE[0], results[0][1] / REFERENCE[1]
    print(f"S8 at Omega_m = 0.3: {offset:+.4f} off (limit 0.015), {ratio:.2f} times as wide (limit 1.3)")
    return abs(offset) < 0.015 and abs(ratio - 1) < 0.3


if __name__ == "__main__":
    if not DATA.is_file():
        sys.exit("The band powers are absent; CMABC_PUBLIC_DATA names the folder that holds kids1000/.")
    sys.exit(not main(int(sys.argv[1]) if len(sys.argv) > 1 else 100))
