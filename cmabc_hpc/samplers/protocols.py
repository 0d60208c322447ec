"""What a sampler needs of a model."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.stats.parameters import Parameters


class Model(Protocol):
    """`models.base.Model` describes these."""

    parameters: Parameters
    x: Array
    block_size: int
    makes_noise: bool

    def mean(self, theta: Array) -> Array: ...

    def simulate(self, theta: Array, *, rng: np.random.Generator) -> Array: ...
