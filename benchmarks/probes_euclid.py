"""Coverage and widths from ten simulations on mocks of euclid-3x2pt.

    python benchmarks/probes_euclid.py [--ranks N] [--replicates N] [--out FOLDER]

The exact widths are those of the Fisher matrix of the mocks' own covariance, with the priors. The exit status is 1
if a share is more than 2.5 binomial errors below its level, or a median width above 1.4 times the exact one.
"""

import argparse
import sys
from pathlib import Path

import numpy as np

from cmabc_analysis.posterior.statistics import weighted_quantiles
from cmabc_hpc.app.study import load_study
from cmabc_hpc.methods.fisher import propagate
from problem_support import ready_problem
from survey_coverage import covered, print_coverage
from survey_support import run_preset

PRESET, NAMES = "euclid-3x2pt", ("w0", "wa", "S8")


def exact_widths():
    problem = ready_problem(load_study(PRESET))
    parameters, white = problem.parameters, problem.truths["gaussian+ssc"].whiten(problem.jacobian)
    covariance = np.linalg.inv(white @ white.T + parameters.prior.precision)
    errors = np.sqrt(np.diag(propagate(parameters, parameters.fiducial, covariance)))
    return errors[[parameters.reported.index(name) for name in NAMES]]


def main(arguments):
    result = run_preset(
        PRESET, arguments.out, f"study.replicates={arguments.replicates}", ranks=arguments.ranks
    )
    runs, columns = result.runs(), [result.parameters.index(name) for name in NAMES]
    bounds = np.array([result.arrays("problem")[end][columns[:2]] for end in ("lower", "upper")]).T
    covers = print_coverage(NAMES, runs, [covered(result, run, NAMES, bounds) for run in runs])
    quantiles = np.array(
        [weighted_quantiles(run.samples[:, columns], run.weights) for run in runs if run.has_samples]
    )
    exact = exact_widths()
    ratios = np.median(quantiles[:, 3] - quantiles[:, 1], axis=0) / 2 / exact
    for name, width, ratio in zip(NAMES, exact, ratios, strict=True):
        print(f"{name:15} exact SD {width:.4f}; from ten simulations {ratio:.2f} times that")
    return covers and np.all(ratios <= 1.4)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--ranks", type=int, default=1)
    parser.add_argument("--replicates", type=int, default=100)
    parser.add_argument("--out", type=Path, default=Path("results/euclid-3x2pt"))
    sys.exit(not main(parser.parse_args()))
