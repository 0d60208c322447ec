"""D = sqrt(sum(dy_i^2 / C_ii)), which needs only the diagonal of the covariance estimate."""

from __future__ import annotations

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.samplers.pmc.distances.base import Context, Distance, Problem


class InverseVariance(Distance):
    """The length of a residual in standard deviations, for (p,) `variances`."""

    def __init__(self, variances: Array) -> None:
        super().__init__()
        # Counts can agree in all of a few simulations. Such a point has no scale, and is left out.
        self.weights = np.divide(1, variances, out=np.zeros(len(variances)), where=variances > 0)

    def __call__(self, residuals: Array) -> Array:
        return np.sqrt(np.square(residuals).dot(self.weights))


def check(problem: Problem, name: str, pilot_draws: int) -> None:
    """It serves every problem."""


def build(name: str, context: Context) -> Distance:
    """Weigh the points by the variances of this run's simulations."""
    return InverseVariance(context.scatter.variances)
