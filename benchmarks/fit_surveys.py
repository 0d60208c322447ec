"""The chi-square of each survey preset's best fit, and the p-values that sets of ten draws give beside its own.

    python benchmarks/fit_surveys.py [--replicates N] [--no-chains] [PRESET...]

--no-chains climbs to the peak from the first best fit of abc-calibrated, and so spares the chains of "likelihood".
The exit status is 1 if a chi-square is more than 1 above its reference, which is what sound codes differ by.
"""

import argparse
import sys

import numpy as np

from cmabc_hpc.methods import likelihood, method_module, precision, run_method
from cmabc_hpc.methods.memory_job import MemoryJob
from cmabc_hpc.parallel.serial import SerialPool
from problem_support import ready_problem
from survey_support import survey_study

#: From independent implementations: at the peak, or for DES Y1 at a point near it.
REFERENCE = {
    "kids1000-bandpowers": 152.0,
    "kids1000-cosebis": 82.2,
    "kids1000-xipm": 258.4,
    "kids-legacy": 127.6,
    "des-y3": 286.2,
    "des-kids": 376.0,
    "des-y1": 505.4,
    "des-y1-extended": 522.8,
}
SETTINGS = (
    'study.methods=["abc-calibrated", "likelihood"]',
    "calibrated.particles=100",
    "likelihood.effective=500",
)


def records(problem, name):
    job = MemoryJob(SerialPool())
    run_method(problem, name, method_module(name).plan(problem, name), job)
    return list(job.records.values())


def measure(preset, arguments):
    """Print the preset's row, and return whether it is on target."""
    problem = ready_problem(survey_study(preset, *SETTINGS, f"study.replicates={arguments.replicates}"))
    ten = records(problem, "abc-calibrated")
    if arguments.no_chains:
        [key] = likelihood.plan(problem, "likelihood")
        psi = precision.precisions_of(problem, (key,))[key]
        fit = likelihood.fit_columns(problem, key, psi, ten[0]["best_fit"], problem.model.mean)
    else:
        [fit] = records(problem, "likelihood")
    chances = " ".join(f"{chance:.2g}" for chance in np.sort([record["p_value"] for record in ten]))
    print(
        f"| {preset} | {REFERENCE[preset]} | {fit['chi2']:.2f} | {fit['chi2_freedom']:.1f} | {fit['p_value']:.2g} "
        f"| {chances} |",
        flush=True,
    )
    return fit["chi2"] <= REFERENCE[preset] + 1


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("presets", nargs="*", metavar="PRESET", default=list(REFERENCE))
    parser.add_argument("--replicates", type=int, default=10)
    parser.add_argument("--no-chains", action="store_true")
    arguments = parser.parse_args()
    print("| Preset | Reference | χ² | Degrees of freedom | p | p from ten draws |")
    print("|---" * 6 + "|")
    on_target = [measure(preset, arguments) for preset in arguments.presets]
    sys.exit(not all(on_target))
