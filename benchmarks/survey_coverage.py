"""Coverage from ten simulations on mocks of KiDS-1000's xi+-, whose truths are drawn from the prior.

    python benchmarks/survey_coverage.py [--ranks N] [--replicates N] [--out FOLDER]

The exit status is 1 if a share is more than 2.5 binomial errors below its level.
"""

import sys

import numpy as np

from cmabc_analysis.posterior.joint import joint_sample
from cmabc_analysis.posterior.regions import SHARES, Regions
from cmabc_analysis.posterior.statistics import weighted_quantiles
from survey_support import parse_arguments, run_preset

NAMES = ("S8", "Omega_m", "A_IA")
S8_RANGE = (0.65, 0.92)


def covered(result, run, names, bounds):
    """Return whether each interval, then the region of the first two, holds the truth at each level."""
    if not run.has_samples:
        return np.zeros((len(names) + 1, 2), bool)
    columns = [result.parameters.index(name) for name in names]
    truth = np.array([result.truth_of(run)[name] for name in names])
    lowest, low, _, high, highest = weighted_quantiles(run.samples[:, columns], run.weights)
    intervals = np.column_stack([(low < truth) & (truth < high), (lowest < truth) & (truth < highest)])
    regions = Regions(*joint_sample(run.columns, *columns[:2]), bounds)
    return np.vstack([intervals, regions.log_density_at(truth[None, :2])[0] > regions.levels()])


def print_coverage(names, runs, rows):
    """Print the shares of the runs' `covered` rows, and return whether they reach their levels."""
    shares, levels = np.mean(rows, axis=0), np.array(SHARES)
    errors = np.sqrt(levels * (1 - levels) / len(runs))
    for name, (inner, outer) in zip((*names, " and ".join(names[:2])), shares, strict=True):
        print(f"{name:15} {inner:.1%} / {outer:.1%}")
    unusable = sum(not run.has_samples for run in runs)
    print(
        f"{len(runs)} mocks, of which {unusable} unusable (misses); errors {errors[0]:.1%} / {errors[1]:.1%}"
    )
    return np.all(shares >= levels - 2.5 * errors)


def main(arguments):
    settings = ["study.truths=prior", f"study.replicates={arguments.replicates}"]
    settings += [f"parameters.S8.{end}={value}" for end, value in zip(("min", "max"), S8_RANGE, strict=True)]
    result = run_preset("kids1000-xipm", arguments.out / "coverage", *settings, ranks=arguments.ranks)
    runs, bounds = result.runs(), np.array([S8_RANGE, (0, 1)])
    return print_coverage(NAMES, runs, [covered(result, run, NAMES, bounds) for run in runs])


if __name__ == "__main__":
    sys.exit(not main(parse_arguments(__doc__, replicates=200)))
