"""A long, smooth table as a function of a few variables: its leading modes, each by a Gaussian process.

The process has a linear trend and the kernel 1 / (1 + r^2), with one length for each variable. Unlike a
polynomial, it stays tame when many nodes share their values of some variables.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.emulation.distances import squared_distances

#: Modes are dropped while all that they hold together is below this, in the weighted table's units.
_NEGLIGIBLE, _MOST_MODES = 1e-5, 64

#: Bounds on the logarithms of the lengths, in half-ranges of the nodes, and of the nugget. A smaller nugget
#: would let rounding errors show in derivatives.
_LN_LENGTHS, _LN_NUGGET = (-2.0, 5.0), (-22.0, -2.0)
_FIRST_LN_LENGTH, _FIRST_LN_NUGGET = 1.5, -14.0

#: The search for the lengths costs the cube of the nodes that it sees, and gains little after so many steps.
_MOST_SEARCH_NODES, _MOST_SEARCH_STEPS, _SEARCH_TOLERANCE = 1200, 25, 1e-4

#: The cost of a kernel whose matrix rounding has made indefinite, and the misfit of an exactly linear table.
_UNUSABLE, _LEAST_MISFIT = 1e3, 1e-100


def kernel(points: Array, nodes: Array) -> Array:
    """Return the (points, nodes) correlations, in coordinates where the lengths are 1."""
    squares = squared_distances(points, nodes)
    squares += 1
    return np.reciprocal(squares, out=squares)


def trend_basis(points: Array) -> Array:
    """Return the terms of a linear function at each point."""
    return np.column_stack([np.ones(len(points)), points])


@dataclass(frozen=True, eq=False)
class GaussianProcess:
    """Maps (n, d) variables to (n, outputs). `nodes` are in the coordinates ``(x - centre) / lengths``."""

    centre: Array
    lengths: Array
    nodes: Array
    trend: Array
    weights: Array
    modes: Array
    mean: Array

    def scaled(self, x: Array) -> Array:
        """Return `x` in the coordinates of `nodes`, where the kernel has unit length."""
        return (x - self.centre) / self.lengths

    def __call__(self, x: Array) -> Array:
        points = self.scaled(x)
        scores = kernel(points, self.nodes) @ self.weights + points @ self.trend[1:] + self.trend[0]
        values = scores @ self.modes
        values += self.mean
        return values


def _mode_scores(values: Array, mean: Array, weights: Array, importance: Array) -> Array:
    """Return the (n, modes) amplitudes of the principal components. A long table is copied only once."""
    shares = weights / np.linalg.norm(weights)
    weighted = values - mean
    weighted *= importance / np.linalg.norm(importance)
    weighted *= shares[:, None]
    variances, rows = np.linalg.eigh(weighted @ weighted.T)
    count = np.count_nonzero(np.cumsum(variances.clip(0)) > _NEGLIGIBLE**2)
    leading = np.arange(len(variances))[::-1][: min(count, _MOST_MODES)]
    return weighted @ (weighted.T @ rows[:, leading] / np.sqrt(variances[leading])) / shares[:, None]


def _least_squares(basis: Array, values: Array, weights: Array) -> Array:
    return np.linalg.lstsq(basis * weights[:, None], values * weights[:, None], rcond=None)[0]


class Search(NamedTuple):
    """How hard to look for a kernel: the least ln(nugget), the most steps, and the relative gain that ends it.

    `floor` is added to the nugget of every node, whatever its weight.
    """

    least_ln_nugget: float
    steps: int
    tolerance: float
    floor: float = 0.0


def first_guess(size: int, ln_nugget: float = _FIRST_LN_NUGGET) -> Array:
    """Return logarithms from which to search for the kernel of `size` variables."""
    return np.append(np.full(size, _FIRST_LN_LENGTH), ln_nugget)


def likeliest_kernel(
    x: Array,
    residuals: Array,
    weights: Array,
    starts: list[Array],
    search: Search,
    basis: Array | None = None,
) -> Array:
    """Return the logarithms of the lengths and of the nugget that maximise the marginal likelihood.

    The search begins at the best of `starts`. The overall variance is free, and so are the amplitudes of
    the (n, k) terms of `basis`.
    """
    from scipy.linalg import lapack
    from scipy.optimize import minimize

    size, count = x.shape[1], len(x) - (0 if basis is None else basis.shape[1])

    def cost(logarithms: Array) -> tuple[float, Array]:
        points, noise = x / np.exp(logarithms[:size]), np.exp(logarithms[size]) / weights**2
        correlations = kernel(points, points)
        factor, failure = lapack.dpotrf(correlations + np.diag(noise + search.floor), lower=1)
        if failure:
            return _UNUSABLE, np.zeros(size + 1)
        inverse, log_root = np.tril(lapack.dpotri(factor, lower=1)[0]), np.log(np.diag(factor)).sum()
        inverse += np.tril(inverse, -1).T
        if basis is not None:
            q, r = np.linalg.qr(lapack.dtrtrs(factor, basis, lower=1)[0])
            lost = lapack.dtrtrs(factor, q, lower=1, trans=1)[0]
            inverse, log_root = inverse - lost @ lost.T, log_root + np.log(np.abs(np.diag(r))).sum()
        solved = inverse @ residuals
        misfit = max((solved * residuals).sum(), _LEAST_MISFIT)
        by_entry = (inverse - count * solved @ solved.T / misfit) / 2
        by_square = by_entry * correlations**2
        by_length = 4 * (by_square.sum(axis=1) @ points**2 - (by_square @ points * points).sum(axis=0))
        return np.log(misfit) / 2 + log_root / count, np.append(by_length, np.diag(by_entry) @ noise) / count

    return minimize(
        cost,
        min(starts, key=lambda start: cost(start)[0]) if len(starts) > 1 else starts[0],
        jac=True,
        method="L-BFGS-B",
        bounds=[*[_LN_LENGTHS] * size, (search.least_ln_nugget, _LN_NUGGET[1])],
        options={"maxfun": search.steps, "ftol": search.tolerance},
    ).x


def fit_process(x: Array, values: Array, weights: Array, importance: Array) -> GaussianProcess:
    """Fit the (n, outputs) `values` at the (n, d) variables `x`, of which any may be constant or redundant.

    The (n,) `weights`, at most 1, and the (outputs,) `importance` say where errors matter most.
    """
    centre, half_range = (x.max(axis=0) + x.min(axis=0)) / 2, np.ptp(x, axis=0) / 2
    varies = half_range > 1e-9 * np.maximum(np.abs(centre), 1e-3)
    lengths = np.where(varies, half_range, np.inf)
    unit = (x - centre) / lengths
    mean = np.average(values, axis=0, weights=weights**2)
    scores = _mode_scores(values, mean, weights, importance)
    # By regression, so that outputs of little importance follow too.
    modes = np.linalg.pinv(scores * weights[:, None]) * weights @ (values - mean)
    trend = _least_squares(trend_basis(unit), scores, weights)
    residuals = scores - trend_basis(unit) @ trend
    if not varies.any() or np.abs(residuals).max(initial=0) < _NEGLIGIBLE / 100:
        return GaussianProcess(centre, lengths, unit[:0], trend, residuals[:0], modes, mean)
    some = np.linspace(0, len(x) - 1, min(len(x), _MOST_SEARCH_NODES)).astype(int)
    stretch = np.ones(len(lengths))
    starts, search = [first_guess(varies.sum())], Search(_LN_NUGGET[0], _MOST_SEARCH_STEPS, _SEARCH_TOLERANCE)
    kernel_sizes = np.exp(
        likeliest_kernel(unit[some][:, varies], residuals[some], weights[some], starts, search)
    )
    stretch[varies], nugget = kernel_sizes[:-1], kernel_sizes[-1]
    nodes = unit / stretch
    solved = np.linalg.solve(kernel(nodes, nodes) + np.diag(nugget / weights**2), residuals)
    return GaussianProcess(
        centre, lengths * stretch, nodes, trend * np.append(1, stretch)[:, None], solved, modes, mean
    )
