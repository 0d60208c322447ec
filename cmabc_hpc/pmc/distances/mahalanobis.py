"""D = sqrt(dy' C^-1 dy), for a covariance estimate that can be inverted."""

from __future__ import annotations

from cmabc_hpc.arrays import Array
from cmabc_hpc.covariances import Covariance
from cmabc_hpc.errors import InputError
from cmabc_hpc.pmc.distances.base import Context, Distance
from cmabc_hpc.problem import Problem

_ALTERNATIVES = 'Use abc.distance = "inverse-variance" or "acf", or the method abc-calibrated.'


class Mahalanobis(Distance):
    def __init__(self, covariance: Covariance) -> None:
        super().__init__()
        self.covariance = covariance

    def summarise(self, rows: Array) -> Array:
        return self.covariance.whiten(rows)


def check(problem: Problem, name: str) -> None:
    key, count = "study.n_s", min(problem.n_s)
    if problem.model.makes_noise:
        if problem.guide is not None:
            return
        key, count = "abc.pilot_draws", problem.study.abc.pilot_draws
    if count <= problem.size:
        raise InputError(
            f"the mahalanobis distance needs an inverse, but with {key} = {count} and {problem.size} data "
            f"points the covariance estimate is singular: it takes {problem.size + 1}. {_ALTERNATIVES}"
        )


def build(name: str, context: Context) -> Distance:
    scatter = context.scatter
    covariance = scatter if isinstance(scatter, Covariance) else Covariance(scatter.matrix())
    if not covariance.is_invertible:
        raise InputError(
            "the mahalanobis distance needs an inverse, but the covariance estimate is singular: "
            f"some data points follow from others. {_ALTERNATIVES}"
        )
    return Mahalanobis(covariance)
