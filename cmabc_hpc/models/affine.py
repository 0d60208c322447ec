"""The paper's first experiment: a straight line with white noise."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.core.settings import setting
from cmabc_hpc.core.streams import stream
from cmabc_hpc.inputs.data import Data
from cmabc_hpc.inputs.study.schema import ModelSettings, Study
from cmabc_hpc.models.base import Model, require_parameters
from cmabc_hpc.stats.covariances import Covariance
from cmabc_hpc.stats.parameters import Parameters


@dataclass(frozen=True, kw_only=True)
class Settings(ModelSettings):
    """The number of points, the half-width of their range in x, and the variance of each."""

    points: int = setting(750, at_least=2, at_most=1_000_000)
    half_range: float = setting(100.0, above=0)
    variance: float = setting(5.0, above=0)


class AffineModel(Model):
    """m = a x + b."""

    covariance_names = ("gaussian",)

    def __init__(self, parameters: Parameters, x: Array, variance: float) -> None:
        self.parameters = parameters
        self.x = x
        self.variance = variance
        self.block_size = int(np.clip(2**17 // len(x), 16, 4096))
        slopes = {"a": x, "b": np.ones_like(x)}
        self._slopes = np.array([slopes[name] for name in parameters.free])
        self._offset = sum(value * slopes[name] for name, value in parameters.fixed.items())

    def mean(self, theta: Array) -> Array:
        """Map (n, d) free parameters to (n, p) points of the line."""
        means = theta @ self._slopes
        return means + self._offset if self.parameters.fixed else means

    def jacobian(self, theta: Array) -> Array:
        """Return the (d, p) derivatives, which are x for a and 1 for b."""
        return self._slopes

    def covariance(self, name: str) -> Covariance:
        """Return the white noise of `variance`."""
        return Covariance(np.full(len(self.x), self.variance))


def build(study: Study, data: Data) -> Model:
    """Return the line at the data's x, or else at uniform draws from the study's seed."""
    settings = study.model
    assert isinstance(settings, Settings)
    require_parameters(study.parameters, ("a", "b"), "affine")
    if (x := data.x) is None:
        x = stream(study.seed, "x").uniform(-settings.half_range, settings.half_range, settings.points)
    return AffineModel(study.parameters, x, settings.variance)
