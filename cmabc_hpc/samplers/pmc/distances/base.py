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
    def model(self) -> Model: ...
    @property
    def guide(self) -> Covariance | None: ...
    @property
    def n_s(self) -> tuple[int, ...]: ...
    @property
    def true_mean(self) -> Array: ...
    @property
    def jacobian(self) -> Array: ...


@dataclass(frozen=True, eq=False)
class Context:
    """A run's data. `scatter` is its covariance estimate; for a simulator, the guide or the pilot's estimate."""

    problem: Problem
    observation: Array
    scatter: Estimate | Covariance


class Distance:
    """The Euclidean length of a residual, which is the simulated minus the observed summary.

    The summary of a vector y is ``y @ projection``, or y itself where `projection` is None.
    """

    def __init__(self, projection: Array | None = None) -> None:
        self.projection = projection

    def summarise(self, rows: Array) -> Array:
        return rows if self.projection is None else rows @ self.projection

    def __call__(self, residuals: Array) -> Array:
        return np.sqrt(np.square(residuals) @ np.ones(residuals.shape[1]))
