"""Sparse polynomials in several variables: a greedy least-squares fit, and a quick evaluation."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from itertools import groupby

import numpy as np

from cmabc_hpc.core.arrays import Array

Term = tuple[int, ...]

#: The least part of a new term that the chosen ones must leave unexplained.
_INDEPENDENCE = 3e-5


class Monomials:
    """The products of powers `exponents` (terms, variables), each made from a lower one by one product.

    The set must hold every divisor of each term, and be in the order that `choose_terms` gives.
    """

    def __init__(self, exponents: Array) -> None:
        terms = [tuple(row) for row in exponents.tolist()]
        place = {term: index for index, term in enumerate(terms)}
        self.count = len(terms)
        self._steps: list[tuple[slice, slice | Array, int]] = []
        start = 1
        # Terms that end in the same power of the same variable are neighbours, and take one NumPy call.
        for (variable, _), group in groupby(terms[1:], _last_factor):
            parents = np.array([place[_changed(term, variable, -1)] for term in group])
            rows = slice(parents[0], parents[-1] + 1) if np.all(np.diff(parents) == 1) else parents
            self._steps.append((slice(start, start + len(parents)), rows, variable))
            start += len(parents)

    def __call__(self, x: Array) -> Array:
        """Map (variables, n) points to (terms, n) values."""
        values = np.empty((self.count, x.shape[1]))
        values[0] = 1
        for children, parents, variable in self._steps:
            np.multiply(values[parents], x[variable], out=values[children])
        return values


def complete_terms(variables: int, degree: int) -> Array:
    """Return the exponents of every term up to a total `degree`, in the order that `Monomials` needs."""
    terms: list[Term] = [()]
    for _ in range(variables):
        terms = [(*term, power) for term in terms for power in range(degree + 1 - sum(term))]
    return np.array(sorted(terms, key=lambda term: term[::-1]), int)


def _last_factor(term: Term) -> tuple[int, int]:
    return [(variable, power) for variable, power in enumerate(term) if power][-1]


def _changed(term: Term, variable: int, step: int) -> Term:
    return (*term[:variable], term[variable] + step, *term[variable + 1 :])


def successors(term: Term, chosen: dict[Term, Array]) -> Iterator[tuple[Term, int]]:
    """The terms one power above `term` whose divisors are all chosen, with the variable that was raised."""
    for variable in range(len(term)):
        higher = _changed(term, variable, 1)
        if all(_changed(higher, other, -1) in chosen for other, power in enumerate(higher) if power):
            yield higher, variable


def choose_terms(
    x: Array, values: Array, weights: Array, tolerance: float, first: Collection[Term] = ()
) -> tuple[Array, float]:
    """Add the terms that explain most, until the leave-one-out error is within `tolerance` or stops falling.

    Parameters
    ----------
    x, values, weights
        (variables, n) points in [-1, 1], the (n, outputs) values there, and the (n,) weights of residuals.
    first
        Terms to take as soon as their divisors are in, because they help together and not one by one.

    Returns
    -------
    exponents, error
        The (terms, variables) powers, and the root mean square over points of the norm of the weighted
        residual, each predicted without its own point.
    """
    constant = (0,) * len(x)
    chosen = {constant: weights}
    basis = (weights / np.linalg.norm(weights))[:, None]
    residuals = values * weights[:, None]
    residuals -= basis @ (basis.T @ residuals)
    candidates: dict[Term, Array] = {}
    added, best = [constant], (np.inf, 1)
    while True:
        leverage = np.einsum("ij,ij->i", basis, basis).clip(max=1 - 1e-9)
        error = np.sqrt(np.mean(np.einsum("ij,ij->i", residuals, residuals) / (1 - leverage) ** 2))
        best = min(best, (error, len(chosen)))
        for term in added:
            candidates |= {higher: chosen[term] * x[raised] for higher, raised in successors(term, chosen)}
        if error <= tolerance or not candidates or len(chosen) >= min(0.7 * len(weights), 1.4 * best[1] + 10):
            break
        columns = np.array(list(candidates.values())).T
        sizes = np.linalg.norm(columns, axis=0)
        columns -= basis @ (basis.T @ columns)
        remainders = np.linalg.norm(columns, axis=0)
        # A term that the others nearly repeat would need huge coefficients, and bring rounding errors.
        usable = remainders > _INDEPENDENCE * sizes
        if not usable.any():
            break
        gains = np.linalg.norm(columns.T @ residuals, axis=1) / np.where(usable, remainders, np.inf)
        names = list(candidates)
        picks = [index for index, term in enumerate(names) if term in first and usable[index]]
        picks = (
            picks or np.argsort(-gains, kind="stable")[: min(1 + len(chosen) // 24, usable.sum())].tolist()
        )
        added = [names[index] for index in picks]
        chosen |= {term: candidates.pop(term) for term in added}
        # A second projection restores the orthogonality that the first loses to rounding.
        fresh = np.linalg.qr(columns[:, picks])[0]
        fresh = np.linalg.qr(fresh - basis @ (basis.T @ fresh))[0]
        basis = np.hstack([basis, fresh])
        residuals -= fresh @ (fresh.T @ residuals)
    terms = sorted(list(chosen)[: best[1]], key=lambda term: term[::-1])
    return np.array(terms, int), float(best[0])


def fit(exponents: Array, x: Array, values: Array, weights: Array) -> Array:
    """Return the (terms, outputs) coefficients of the weighted least-squares fit."""
    q, r = np.linalg.qr((Monomials(exponents)(x) * weights).T)
    return np.linalg.solve(r, q.T @ (values * weights[:, None]))
