"""What every distance is built from, and what it offers."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.samplers.protocols import Model
from cmabc_hpc.stats.covariances import Covariance, Estimate


class Problem(Protocol):
    """What a distance may ask of a study. `methods.problem.Problem` describes these."""

    @property
    def model(self) -> Model:
        """The model, with its parameters and x."""

    @property
    def guide(self) -> Covariance | None:
        """The rough covariance that weights the points, if there is one."""

    @property
    def n_s(self) -> tuple[int, ...]:
        """The numbers of simulations that the study's runs get."""

    @property
    def true_mean(self) -> Array:
        """The (p,) model at the fiducial parameters."""

    @property
    def jacobian(self) -> Array:
        """Its (d, p) derivatives there."""


@dataclass(frozen=True, eq=False)
class Context:
    """A run's data. `scatter` is its covariance estimate; for a simulator, the guide or the pilot's estimate."""

    problem: Problem
    observation: Array
    scatter: Estimate | Covariance


class Distance:
    """The Euclidean length of a residual, which is the simulated minus the observed summary.

    The summary of a vector y is ``y @ projection``, or y itself where `projection` is None. A subclass may
    change `summarise`, which must stay linear, or the call, which maps (n, k) residuals to (n,) distances.
    The distances are never negative, and their unit is free, since the thresholds are quantiles of them.
    """

    def __init__(self, projection: Array | None = None) -> None:
        self.projection = projection

    def summarise(self, rows: Array) -> Array:
        """Map (n, p) data vectors to (n, k) summaries."""
        return rows if self.projection is None else rows @ self.projection

    def __call__(self, residuals: Array) -> Array:
        return np.sqrt(np.square(residuals) @ np.ones(residuals.shape[1]))
