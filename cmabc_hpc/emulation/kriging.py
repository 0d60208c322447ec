"""A Gaussian process through a few hundred expensive calls, which also estimates its own error.

Unlike `gaussian_process.fit_process`, it fits the trend together with the kernel (universal kriging; Rasmussen &
Williams 2006, section 2.7), since there may be hardly more calls than the trend has terms.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.emulation.gaussian_process import (
    GaussianProcess,
    Search,
    first_guess,
    kernel,
    likeliest_kernel,
    trend_basis,
)

#: Modes are dropped while all that they hold together is below this, in units of the noise.
_NEGLIGIBLE = 3e-3

#: The floor lets the fit resolve a millionth of its range, and keeps the kernel's matrix definite.
_SEARCH = Search(least_ln_nugget=-60.0, steps=40, tolerance=1e-6, floor=2e-12)

#: The likelihood can be flat in the nugget over many decades, so its search starts from the best of these.
_LN_NUGGETS = (-50.0, -38.0, -29.0, -22.0, -15.0, -8.0)


def _nuggets(logarithms: Array, weights: Array) -> Array:
    return np.exp(logarithms[-1]) / weights**2 + _SEARCH.floor


@dataclass(frozen=True, eq=False)
class Kriging:
    """A fitted `process`, and what its error estimate needs.

    Attributes
    ----------
    logarithms
        Of the kernel's lengths, in half-ranges, and of its nugget.
    inverse_root, white_basis, trend_root
        L^-1 with L L' the nodes' covariance; L^-1 times the trend's terms; and the root of the trend's covariance.
    variance
        The kernel's amplitude, summed over the whitened outputs.
    """

    process: GaussianProcess
    logarithms: Array
    inverse_root: Array
    white_basis: Array
    trend_root: Array
    variance: float

    def errors(self, x: Array, weights: Array) -> Array:
        """Return the expected length of the whitened error at (n, d) points, which would have these `weights`."""
        points = self.process.scaled(x)
        white = kernel(points, self.process.nodes) @ self.inverse_root.T
        of_trend = (trend_basis(points) - white @ self.white_basis) @ self.trend_root
        left = (1 - np.sum(white**2, axis=1) + np.sum(of_trend**2, axis=1)).clip(0)
        return np.sqrt(self.variance * (left + _nuggets(self.logarithms, weights)))


def _scores(white: Array, weights: Array) -> Array:
    """The amplitudes of the principal components of centred rows, down to `_NEGLIGIBLE`."""
    _, sizes, modes = np.linalg.svd(white * (weights / np.linalg.norm(weights))[:, None], full_matrices=False)
    count = np.count_nonzero(np.cumsum(sizes[::-1] ** 2) > _NEGLIGIBLE**2)
    return white @ modes[: max(count, 1)].T


def fit_kriging(
    x: Array, values: Array, white: Array, weights: Array, half_range: Array, start: Array | None = None
) -> Kriging:
    """Fit the (n, p) `values` at the (n, d) points `x`, of which there must be more than d + 1.

    Parameters
    ----------
    white
        A linear map of `values`, in which errors matter alike in every direction, and 1 is the noise.
    weights
        At most 1. A node may be missed in inverse proportion to its weight.
    half_range
        The (d,) scale of each variable.
    start
        The `logarithms` of an earlier fit.
    """
    from scipy.linalg import solve_triangular

    centre, mean, white_mean = (np.average(rows, axis=0, weights=weights**2) for rows in (x, values, white))
    unit, scores = (x - centre) / half_range, _scores(white - white_mean, weights)
    modes = np.linalg.lstsq(scores * weights[:, None], (values - mean) * weights[:, None], rcond=None)[0]
    basis = trend_basis(unit)
    # The trend changes nothing in the search, and is taken out only for the sake of rounding.
    rough = np.linalg.lstsq(basis * weights[:, None], scores * weights[:, None], rcond=None)[0]
    starts = [first_guess(x.shape[1], value) for value in _LN_NUGGETS]
    if start is not None:
        starts += [np.append(start[:-1], value) for value in (start[-1], *_LN_NUGGETS[1::2])]
    logarithms = likeliest_kernel(unit, scores - basis @ rough, weights, starts, _SEARCH, basis)
    lengths = half_range * np.exp(logarithms[:-1])
    nodes = (x - centre) / lengths
    root = np.linalg.cholesky(kernel(nodes, nodes) + np.diag(_nuggets(logarithms, weights)))
    inverse_root = solve_triangular(root, np.eye(len(x)), lower=True)
    white_basis, white_scores = inverse_root @ trend_basis(nodes), inverse_root @ scores
    q, r = np.linalg.qr(white_basis)
    trend = solve_triangular(r, q.T @ white_scores)
    solved = solve_triangular(root.T, white_scores - white_basis @ trend)
    # From each node's error when it is left out (Dubrule 1983), which holds even if the kernel is unsuitable.
    precisions = np.sum((inverse_root - q @ (q.T @ inverse_root)) ** 2, axis=0)
    variance = float(np.mean(np.sum(solved**2, axis=1) / precisions))
    process = GaussianProcess(centre, lengths, nodes, trend, solved, modes, mean)
    return Kriging(process, logarithms, inverse_root, white_basis, np.linalg.inv(r), variance)
