"""The Euclidean distance between ordinary least-squares fits to the simulation and to the observation.

The fit is of the model linearised at the fiducial parameters, which for the affine model is exact.
"parameter-abs" compares |b| in place of b, as the paper does.
"""

from __future__ import annotations

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.samplers.pmc.distances.base import Context, Distance, Problem


class AbsoluteIntercept(Distance):
    """The "parameter-abs" distance: the fitted parameter in `column` counts by its absolute value."""

    def __init__(self, projection: Array, column: int, observed: float) -> None:
        super().__init__(projection)
        self.column, self.observed = column, observed

    def __call__(self, residuals: Array) -> Array:
        folded = residuals.copy()
        folded[:, self.column] = np.abs(residuals[:, self.column] + self.observed) - abs(self.observed)
        return super().__call__(folded)


def check(problem: Problem, name: str, pilot_draws: int) -> None:
    """Refuse a simulator, which has no mean to fit."""
    if problem.model.makes_noise:
        raise InputError(f'the {name} distance fits a mean, which a simulator lacks. Use "inverse-variance".')


def build(name: str, context: Context) -> Distance:
    """Project on to the least-squares fit of the model, linearised at the fiducial parameters."""
    problem = context.problem
    if not np.isfinite(problem.jacobian).all():
        point = problem.model.parameters.describe(problem.model.parameters.fiducial)
        raise InputError(f'the {name} distance needs finite derivatives at {point}. Use "inverse-variance".')
    projection = np.linalg.pinv(problem.jacobian)
    if name == "parameter":
        return Distance(projection)
    fit = problem.model.parameters.fiducial + (context.observation - problem.true_mean) @ projection
    column = problem.model.parameters.free.index("b")
    return AbsoluteIntercept(projection, column, float(fit[column]))
