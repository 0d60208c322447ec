"""What a sampler needs of a model."""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.core.errors import ModelError
from cmabc_hpc.stats.parameters import Parameters


class Model(Protocol):
    """`models.base.Model` describes these."""

    parameters: Parameters
    x: Array
    block_size: int
    makes_noise: bool

    def mean(self, theta: Array) -> Array: ...

    def simulate_rows(self, theta: Array, stream_of: Callable[[int], np.random.Generator]) -> Array: ...

    def posterior_warnings(self, theta: Array, weights: Array) -> list[str]:
        """Return what casts doubt on the model where these samples lie."""


def never_finite(draws: int) -> ModelError:
    """Return the error for a model that has had no value at any of its first `draws` from the prior."""
    return ModelError(
        f"the model gave NaN or infinite values in all of its first {draws} draws from the prior. "
        "Check the model, and the parameters' min and max."
    )
