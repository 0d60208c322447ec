"""Distances between two sets of points, on which every radial kernel is built."""

import numpy as np

from cmabc_hpc.core.arrays import Array


def squared_distances(points: Array, others: Array) -> Array:
    """Return the (len(points), len(others)) squares, by one matrix product. Rounding can make one negative."""
    squares = points @ (-2 * others.T)
    squares += np.einsum("ij,ij->i", others, others)
    squares += np.einsum("ij,ij->i", points, points)[:, None]
    return squares
