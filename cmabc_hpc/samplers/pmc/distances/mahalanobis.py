"""D = sqrt(dy' C^-1 dy), for a covariance estimate that can be inverted."""

from __future__ import annotations

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.samplers.pmc.distances.base import Context, Distance, Problem
from cmabc_hpc.stats.covariances import Covariance

_ALTERNATIVES = 'Use abc.distance = "inverse-variance" or "acf", or the method abc-calibrated.'


class Mahalanobis(Distance):
    """The Euclidean length of the whitened residual."""

    def __init__(self, covariance: Covariance) -> None:
        super().__init__()
        self.covariance = covariance

    def summarise(self, rows: Array) -> Array:
        """Whiten (n, p) data vectors."""
        return self.covariance.whiten(rows)


def check(problem: Problem, name: str, pilot_draws: int) -> None:
    """Refuse a study with too few simulations for an inverse."""
    key, count, size = "study.n_s", min(problem.n_s), len(problem.model.x)
    if problem.model.makes_noise:
        if problem.guide is not None:
            return
        key, count = "abc.pilot_draws", pilot_draws
    if count <= size:
        raise InputError(
            f"the mahalanobis distance needs an inverse, but with {key} = {count} and {size} data "
            f"points the covariance estimate is singular: it takes {size + 1}. {_ALTERNATIVES}"
        )


def build(name: str, context: Context) -> Distance:
    """Whiten with this run's covariance estimate, or refuse if that is singular."""
    scatter = context.scatter
    covariance = scatter if isinstance(scatter, Covariance) else Covariance(scatter.matrix())
    if not covariance.is_invertible:
        raise InputError(
            "the mahalanobis distance needs an inverse, but the covariance estimate is singular: "
            f"some data points follow from others. {_ALTERNATIVES}"
        )
    return Mahalanobis(covariance)
