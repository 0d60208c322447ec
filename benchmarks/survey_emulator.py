"""The emulator's delta chi-square from direct CAMB calls, on samples of each survey preset's posterior.

    python benchmarks/survey_emulator.py [--samples N] [--out FOLDER] [PRESET...]

It takes the samples from the folder of survey_posteriors.py, or makes them.
"""

import sys

import numpy as np

from problem_support import ready_problem
from survey_support import chi_square, likelihood_run, parse_arguments, survey_study

LIMIT = 0.05


def largest_error(preset, arguments):
    result, run = likelihood_run(preset, arguments)
    theta = np.random.default_rng(1).choice(run.samples, arguments.samples, replace=False)[
        :, : len(result.free)
    ]
    problem = ready_problem(survey_study(preset))
    errors = chi_square(problem.data.published, problem.model.mean(theta) - problem.model.direct(theta))
    print(
        f"{preset:20} median {np.median(errors):.4f}, largest {errors.max():.4f} (limit {LIMIT})", flush=True
    )
    return errors.max()


if __name__ == "__main__":
    arguments = parse_arguments(__doc__, samples=30)
    sys.exit(not np.max([largest_error(preset, arguments) for preset in arguments.presets]) < LIMIT)
