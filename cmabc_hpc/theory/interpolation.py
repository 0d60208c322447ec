"""Local polynomial interpolation on an even grid, as weights, so that it folds into other linear steps."""

import numpy as np

from cmabc_hpc.core.arrays import Array


def lagrange_weights(grid: Array, x: Array, points: int = 4) -> tuple[Array, list[Array]]:
    """Return `first` and `weights`: f(x) is near the sum over j of ``weights[j] * f(grid)[first + j]``."""
    position = (x - grid[0]) / (grid[1] - grid[0])
    first = (np.floor(position).astype(int) - (points // 2 - 1)).clip(0, len(grid) - points)
    gaps = [position - first - j for j in range(points)]
    weights = []
    for j in range(points):
        weight = np.ones_like(position)
        for other in range(points):
            if other != j:
                weight *= gaps[other] / (j - other)
        weights.append(weight)
    return first, weights


def interpolation_matrix(grid: Array, x: Array, points: int = 4) -> Array:
    """Return the (len(x), len(grid)) matrix that takes values on the even `grid` to values at `x`."""
    first, weights = lagrange_weights(grid, x, points)
    matrix = np.zeros((len(x), len(grid)))
    for j, weight in enumerate(weights):
        matrix[np.arange(len(x)), first + j] = weight
    return matrix
