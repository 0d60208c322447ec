"""The Euclidean distance between ordinary least-squares fits to the simulation and to the observation.

The fit is of the model linearised at the fiducial parameters, which for the affine model is exact.
"parameter-abs" compares |b| in place of b, as the paper does.
"""

from __future__ import annotations

import numpy as np

from cmabc_hpc.arrays import Array
from cmabc_hpc.errors import InputError
from cmabc_hpc.pmc.distances.base import Context, Distance
from cmabc_hpc.problem import Problem


class AbsoluteIntercept(Distance):
    def __init__(self, projection: Array, column: int, observed: float) -> None:
        super().__init__(projection)
        self.column, self.observed = column, observed

    def __call__(self, residuals: Array) -> Array:
        folded = residuals.copy()
        folded[:, self.column] = np.abs(residuals[:, self.column] + self.observed) - abs(self.observed)
        return super().__call__(folded)


def check(problem: Problem, name: str) -> None:
    if problem.model.makes_noise:
        raise InputError(f'the {name} distance fits a mean, which a simulator lacks. Use "inverse-variance".')
    if name == "parameter-abs" and (
        problem.study.model.kind != "affine" or "b" not in problem.parameters.free
    ):
        raise InputError('the parameter-abs distance is for the affine model with b free. Use "parameter".')


def build(name: str, context: Context) -> Distance:
    problem = context.problem
    if not np.isfinite(problem.jacobian).all():
        point = problem.parameters.describe(problem.parameters.fiducial)
        raise InputError(f'the {name} distance needs finite derivatives at {point}. Use "inverse-variance".')
    projection = np.linalg.pinv(problem.jacobian)
    if name == "parameter":
        return Distance(projection)
    fit = problem.parameters.fiducial + (context.observation - problem.true_mean) @ projection
    column = problem.parameters.free.index("b")
    return AbsoluteIntercept(projection, column, float(fit[column]))
