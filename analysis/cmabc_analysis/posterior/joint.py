"""Weights under which the regions of a pair of parameters hold their level.

With nu = n_s - 1, the interval of one parameter follows Student's t with nu degrees of freedom, but the region
of two follows Hotelling's law, which is a bivariate t with nu - 1. So contours need other weights than intervals.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from cmabc_analysis.posterior.statistics import Array

#: Ends the name of a GetDist root that has these weights.
JOINT = "_joint"

#: Reweighting steps that fit a t distribution's centre and shape. They settle well within this.
_FITTING_STEPS = 30


#: Regions of two parameters take one degree of freedom, and need about one more.
_FEWEST_FOR_REGIONS = 1.5


def _hotelling_factors(samples: Array, weights: Array, nu: int) -> Array:
    """The ratio of the two t densities, sqrt(1 + r^2 / nu), with the radius r from a fit to the sample."""
    spread = samples.std(axis=0)
    points = samples[:, spread > 0] / spread[spread > 0]
    shares, squares = weights, np.zeros(len(weights))
    for _ in range(_FITTING_STEPS):
        offsets = points - shares @ points / shares.sum()
        shape = (offsets.T * shares) @ offsets / shares.sum()
        squares = np.einsum("ij,ij->i", offsets @ np.linalg.pinv(shape, hermitian=True), offsets)
        shares = weights / (nu + squares)
    return np.asarray(np.sqrt(1 + squares / nu))


def joint_weights(columns: Mapping[str, Any], chosen: list[int] | slice = slice(None)) -> Array | None:
    """Return weights for a run's ``samples`` under which every pair's regions hold. None if no regions do.

    A run stored without ``joint_weights`` gets them from the shape of its `chosen` columns.
    """
    samples = columns.get("samples")
    if samples is None or columns["n_s"] == 2 or columns.get("freedom", 2) < _FEWEST_FOR_REGIONS:
        return None
    weights = np.asarray(columns.get("sample_weights", np.full(len(samples), 1 / len(samples))))
    if columns["method"] != "abc-calibrated":
        return weights
    if "joint_weights" in columns:
        return np.asarray(columns["joint_weights"])
    values = samples[:, chosen]
    weights = weights * _hotelling_factors(
        values[:, np.isfinite(values).all(axis=0)], weights, columns["n_s"] - 1
    )
    return np.asarray(weights / weights.sum())


def joint_sample(columns: Mapping[str, Any], first: int, second: int) -> tuple[Array, Array] | None:
    """Return (n, 2) samples of two columns, and weights under which their regions hold. None if none do."""
    weights = joint_weights(columns, [first, second])
    return None if weights is None else (columns["samples"][:, [first, second]], weights)
