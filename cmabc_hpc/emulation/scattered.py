"""Interpolation between scattered nodes: a polynomial, with a Gaussian process for what it leaves.

With the kernel K, the nugget s and the polynomial basis P at the nodes, the weights solve

    A [w; c] = [y; 0],    A = [[K + s I, P], [P', 0]],

and the error at node i of the fit without it is w_i / (A^-1)_ii (Rippa 1999). For a polynomial alone it is
the residual over 1 - leverage. So every candidate gets its exact leave-one-out error from one factorisation.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.emulation.distances import squared_distances
from cmabc_hpc.emulation.polynomial import Monomials, complete_terms

DEGREE_NAMES = ("linear", "quadratic", "cubic", "quartic")

#: In standard deviations of the nodes.
_LENGTHS = (1.0, 2.0, 4.0, 8.0)
_NUGGETS = (1e-9, 1e-7, 1e-5, 1e-3, 1e-1)
_MOST_PROCESS_NODES = 1000
_MOST_TERMS = 500
#: Candidates are compared on this many points of the data vector, evenly spread.
_MOST_POINTS_COMPARED = 200
#: A candidate must beat a simpler one by this factor, as the best of many errors is partly luck.
_WORTHWHILE = 0.9


@dataclass(frozen=True)
class Recipe:
    """`length` = 0 means no Gaussian process. With `logarithmic`, ln y is interpolated."""

    degree: int
    logarithmic: bool = False
    length: float = 0.0
    nugget: float = 0.0

    def __str__(self) -> str:
        process = " with a Gaussian process" if self.length else ""
        return f"a {DEGREE_NAMES[self.degree - 1]} fit{process}{' in ln y' if self.logarithmic else ''}"


@cache
def _basis(variables: int, degree: int) -> Monomials:
    return Monomials(complete_terms(variables, degree))


def _monomials(points: Array, degree: int) -> Array:
    return _basis(points.shape[1], degree)(np.ascontiguousarray(points.T)).T


def _kernel(points: Array, nodes: Array, length: float) -> Array:
    return np.exp(squared_distances(points, nodes) / (-2 * length**2))


def _system(nodes: Array, recipe: Recipe) -> Array:
    """The matrix A of a Gaussian process."""
    basis = _monomials(nodes, recipe.degree)
    kernel = _kernel(nodes, nodes, recipe.length) + recipe.nugget * np.eye(len(nodes))
    return np.block([[kernel, basis], [basis.T, np.zeros((basis.shape[1],) * 2)]])


@dataclass(frozen=True, eq=False)
class Interpolant:
    """`nodes` are in the coordinates ``(theta - centre) @ whitening``, where they have unit covariance."""

    recipe: Recipe
    centre: Array
    whitening: Array
    nodes: Array
    coefficients: Array
    weights: Array | None
    #: (n, p) prediction at each node from all the others, less its value.
    errors: Array
    #: (n,) variances that the fit expects of those errors, in the units of `variance`.
    left_out_variances: Array

    def __call__(self, points: Array) -> Array:
        white = (points - self.centre) @ self.whitening
        values = _monomials(white, self.recipe.degree) @ self.coefficients
        if self.weights is not None:
            values += _kernel(white, self.nodes, self.recipe.length) @ self.weights
        return np.exp(values, out=values) if self.recipe.logarithmic else values

    def left_out_correlation(self, chosen: Array) -> Array:
        """Return the correlation that the fit expects between the `errors` of some nodes."""
        if self.recipe.length:
            system = _system(self.nodes, self.recipe)
            covariance = np.linalg.solve(system, np.eye(len(system))[:, chosen])[chosen]
        else:
            span = np.linalg.qr(_monomials(self.nodes, self.recipe.degree)).Q[chosen]
            covariance = np.eye(len(chosen)) - span @ span.T
        return covariance / np.sqrt(np.outer(covariance.diagonal(), covariance.diagonal()))

    def variance(self, point: Array) -> tuple[float, float]:
        """Return the kriging variance of a new node at `point`, and the part of it that is the node's own noise."""
        recipe, white = self.recipe, (point[None] - self.centre) @ self.whitening
        terms = _monomials(white, recipe.degree)[0]
        if not recipe.length:
            influence = np.linalg.lstsq(_monomials(self.nodes, recipe.degree).T, terms)[0]
            return 1 + float(influence @ influence), 1.0
        known = np.append(_kernel(white, self.nodes, recipe.length), terms)
        left = 1 - float(known @ np.linalg.solve(_system(self.nodes, recipe), known))
        return max(left, 0.0) + recipe.nugget, recipe.nugget


def fit(nodes: Array, values: Array, recipe: Recipe) -> Interpolant | None:
    """Fit (n, p) values at (n, d) nodes. None if some node cannot be left out, or the fit is not unique."""
    count, centre, scale = len(nodes), nodes.mean(axis=0), nodes.std(axis=0)
    terms = math.comb(nodes.shape[1] + recipe.degree, recipe.degree)
    if terms >= count or terms > _MOST_TERMS:
        return None
    _, spread, axes = np.linalg.svd((nodes - centre) / scale, full_matrices=False)
    if spread[-1] < 1e-6 * spread[0]:
        return None
    whitening = axes.T / spread * np.sqrt(count) / scale[:, None]
    white = (nodes - centre) @ whitening
    basis, target = _monomials(white, recipe.degree), np.log(values) if recipe.logarithmic else values
    left, singular, right = np.linalg.svd(basis, full_matrices=False)
    freedom = 1 - (left**2).sum(axis=1)
    if singular[-1] < 1e-8 * singular[0] or freedom.min() < 1e-8:
        return None
    projection = left.T @ target
    coefficients, residuals, weights = (right.T / singular) @ projection, target - left @ projection, None
    if recipe.length:
        inverse = np.linalg.inv(_system(white, recipe))
        # Solved for the residuals, which gives the same fit with less rounding.
        weights, correction = np.split(inverse[:, :count] @ residuals, [count])
        coefficients, missed = coefficients + correction, weights / np.diag(inverse)[:count, None]
        freedom = np.diag(inverse)[:count]
    else:
        missed = residuals / freedom[:, None]
    errors = values * np.expm1(-missed.clip(-50)) if recipe.logarithmic else -missed
    return Interpolant(recipe, centre, whitening, white, coefficients, weights, errors, 1 / freedom)


def _candidates(count: int, positive: bool) -> Iterator[list[Recipe]]:
    """Families of recipes, from the simplest."""
    scales = (False, True) if positive else (False,)
    for degree in range(1, len(DEGREE_NAMES) + 1):
        yield [Recipe(degree, logarithmic) for logarithmic in scales]
    if count <= _MOST_PROCESS_NODES:
        yield [Recipe(*choice) for choice in itertools.product((1, 2), scales, _LENGTHS, _NUGGETS)]


def relative_errors(errors: Array, scale: Array) -> Array:
    """Return each node's root-mean-square error in units of `scale`, over the points where that is not 0."""
    return np.sqrt(((errors[:, scale > 0] / scale[scale > 0]) ** 2).mean(axis=1))


def best_recipe(nodes: Array, values: Array) -> Recipe:
    """The candidate with the least mean leave-one-out error, in units of each point's spread."""
    varying = np.flatnonzero(np.ptp(values, axis=0))
    some = values[:, varying[:: math.ceil(len(varying) / _MOST_POINTS_COMPARED)]]
    spread = some.std(axis=0)

    def score(recipe: Recipe) -> float:
        found = fit(nodes, some, recipe)
        return math.inf if found is None else float(relative_errors(found.errors, spread).mean())

    best, least = Recipe(1), math.inf
    for family in _candidates(len(nodes), bool(values.min() > 0)):
        error, recipe = min(((score(recipe), recipe) for recipe in family), key=lambda pair: pair[0])
        if error < _WORTHWHILE * least - 1e-10:
            best, least = recipe, error
    return best


def best_fit(nodes: Array, values: Array, degree: int | None = None) -> Interpolant | None:
    """Fit a polynomial of `degree`, or else the best recipe. None if the nodes are too few for it."""
    if not nodes.shape[1] or not np.ptp(values, axis=0).any():
        return None
    return fit(nodes, values, Recipe(degree) if degree else best_recipe(nodes, values))
