"""A grid of simulations as a function that users call."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.emulation import grid_calls, scattered
from cmabc_hpc.emulation.grid_fit import GridFit, Interpolation


def _table(values: ArrayLike, name: str) -> Array:
    try:
        array: Array = np.array(np.ma.filled(np.ma.asarray(values, float), np.nan))
    except (TypeError, ValueError):
        raise InputError(f"Grid: {name} is not an array of numbers with rows of equal length.") from None
    if not array.size or not array.ndim or not np.isfinite(array).all():
        raise InputError(f"Grid: {name} must have a row of finite numbers for each simulation.")
    return array[:, None] if array.ndim == 1 else array


class Grid:
    """The mean data vector as a function of theta, interpolated between simulations.

    Use it as the model, or call it inside your own model, for example to add baryons or a shear bias. Either way
    ``abc-calibrated`` adds the interpolation's error to the noise, and warns if the posterior leaves the grid.

    Parameters
    ----------
    parameters
        (n, d) parameters of each simulation. Rows with equal parameters are realisations of one node.
    means
        (n, p) data vector of each simulation, or (n, realisations, p).
    interpolation
        The degree of a polynomial fit. By default the polynomial or Gaussian process is used that best predicts
        each node from the others.
    """

    def __init__(
        self, parameters: ArrayLike, means: ArrayLike, *, interpolation: Interpolation = "auto"
    ) -> None:
        points, rows = _table(parameters, "parameters"), _table(means, "means")
        if points.ndim != 2 or rows.ndim > 3 or len(points) != len(rows):
            raise InputError(
                f"Grid: parameters has shape {points.shape} and means has {rows.shape}. Give one simulation a row "
                "in both."
            )
        if interpolation != "auto" and interpolation not in scattered.DEGREE_NAMES:
            raise InputError(f"Grid: interpolation must be auto, {', '.join(scattered.DEGREE_NAMES)}.")
        if rows.ndim == 3:
            points, rows = np.repeat(points, rows.shape[1], axis=0), rows.reshape(-1, rows.shape[2])
        self._fit = GridFit(points, rows, interpolation)

    def __call__(self, theta: ArrayLike) -> Array:
        """Map (d,) parameters to the (p,) mean, or (n, d) to (n, p)."""
        points, size = np.asarray(theta, float), self._fit.nodes.shape[1]
        if points.ndim > 2 or np.atleast_1d(points).shape[-1] != size:
            raise InputError(
                f"the grid has {size} parameters, and was called with shape {points.shape}. Give it "
                f"only its own, as in grid(theta[..., :{size}])."
            )
        means = grid_calls.call(self._fit, np.atleast_2d(points))
        return means if points.ndim == 2 else means[0]
