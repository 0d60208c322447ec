"""Guides that change with the parameters. Workers hold them, so they are plain objects."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.models.base import Model
from cmabc_hpc.stats.covariances import Covariance

#: Where a best fit predicts no counts, a point gets this share of the median variance.
_LEAST_POISSON_SHARE = 1e-3


def poisson_guide(mean: Array) -> Covariance:
    """Return the variances of counts with this mean, or raise InputError."""
    if not np.all(mean > 0):
        point = int(np.argmin(mean > 0))
        raise InputError(
            f"covariance.guide = 'poisson' needs positive counts, but the model gives {mean[point]:g} at "
            f"point {point + 1}. Drop empty bins, or give a file of variances."
        )
    return Covariance(mean)


def _poisson_at(model: Model, theta: Array) -> Covariance:
    mean = model.mean(theta[None])[0]
    return Covariance(np.maximum(mean, _LEAST_POISSON_SHARE * np.median(np.abs(mean))))


def _gaussian_at(model: Model, theta: Array) -> Covariance:
    covariance = model.covariance_at(theta)
    assert covariance is not None
    return covariance


def guide_function(choice: str, model: Model) -> Callable[[Array], Covariance] | None:
    """Return the built-in guide `choice` as a function of theta, or None if it is the same everywhere."""
    if choice == "poisson":
        return partial(_poisson_at, model)
    follows = choice == "gaussian" and model.covariance_at(model.parameters.fiducial) is not None
    return partial(_gaussian_at, model) if follows else None
