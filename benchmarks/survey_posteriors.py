"""S8 of each survey preset with the whole published covariance, and from sets of ten draws from it.

    python benchmarks/survey_posteriors.py [--ranks N] [--replicates N] [--out FOLDER] [PRESET...]

The exit status is 1 if a figure is off target.
"""

import sys

import numpy as np

from cmabc_analysis.posterior.statistics import weighted_quantiles
from survey_support import likelihood_run, parse_arguments, run_preset

#: The mean and SD of S8 from an independent implementation of the teams' models.
REFERENCE = {
    "kids1000-bandpowers": (0.752, 0.029),
    "kids1000-cosebis": (0.751, 0.024),
    "kids1000-xipm": (0.767, 0.020),
    "kids-legacy": (0.816, 0.019),
    "des-y3": (0.804, 0.025),
    "des-kids": (0.792, 0.016),
}


def median_and_half_width(result, run):
    column = run.samples[:, [result.parameters.index("S8")]]
    _, low, median, high, _ = weighted_quantiles(column, run.weights).ravel()
    return median, (high - low) / 2


def measure(preset, arguments):
    """Print the preset's row, and return whether it is on target."""
    whole, run = likelihood_run(preset, arguments)
    s8 = run.samples[:, whole.parameters.index("S8")]
    median, width = median_and_half_width(whole, run)
    folder = arguments.out / f"{preset}-ten"
    ten = run_preset(preset, folder, f"study.replicates={arguments.replicates}", ranks=arguments.ranks)
    found = np.array([median_and_half_width(ten, run) for run in ten.runs() if run.has_samples])
    ratio, offset = np.median(found[:, 1]) / width, (found[:, 0].mean() - median) / s8.std()
    mean, sd = REFERENCE[preset]
    print(
        f"| {preset} | {mean:.3f} +- {sd:.3f} | {s8.mean():.4f} +- {s8.std():.4f} | {ratio:.2f} | {offset:+.2f} "
        f"| {arguments.replicates - len(found)} |",
        flush=True,
    )
    is_reproduced = abs(s8.mean() - mean) <= 0.005 and abs(s8.std() / sd - 1) <= 0.15
    return is_reproduced and ratio <= 1.15 and abs(offset) <= 0.5 and len(found) == arguments.replicates


if __name__ == "__main__":
    arguments = parse_arguments(__doc__, replicates=50)
    print("| Preset | Reference | likelihood | Ten draws: width ratio | Offset, in SD | Unusable |")
    print("|---" * 6 + "|")
    on_target = [measure(preset, arguments) for preset in arguments.presets]
    sys.exit(not all(on_target))
