"""A sparse polynomial through weighted points, quick enough to fit many times in one run."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.emulation.polynomial import Monomials, Term, successors

#: Each step adds this share of the terms so far, and at least so many. They are picked from twice as many.
_GROWTH, _FEWEST_ADDED = 0.4, 4

#: The least part of a new term that the chosen ones must leave unexplained.
_INDEPENDENCE = 1e-5

#: Points a term at least, and the highest degree. More of either would extrapolate wildly.
_POINTS_A_TERM, _HIGHEST_DEGREE = 2, 7

#: The search ends after so many steps that lower the leave-one-out error by less than this factor.
_IDLE_STEPS, _WORTHWHILE = 2, 0.95


@dataclass(frozen=True, eq=False)
class Polynomial:
    """A sum of a few monomials, which maps (n, d) points to (n, k) values."""

    centre: Array
    scale: Array
    monomials: Monomials
    coefficients: Array

    def __call__(self, points: Array) -> Array:
        return (
            self.monomials(np.ascontiguousarray(((points - self.centre) / self.scale).T)).T
            @ self.coefficients
        )


def _pick(columns: Array, floors: Array, residuals: Array, count: int) -> list[int]:
    """Take the columns that explain most, one by one, each judged by what those before it leave."""
    gram, overlaps = columns @ columns.T, columns @ residuals
    picks = []
    for _ in range(count):
        lengths = gram.diagonal()
        gains = np.einsum("ij,ij->i", overlaps, overlaps) / np.where(lengths > floors, lengths, np.inf)
        if not gains[best := int(gains.argmax())] > 0:
            break
        picks.append(best)
        shares = gram[best] / gram[best, best]
        overlaps -= np.outer(shares, overlaps[best])
        gram -= np.outer(shares, gram[best])
    return picks


def _choose_terms(x: Array, values: Array, weights: Array, tolerance: float, most: int) -> list[Term]:
    """Grow a set of terms from the linear ones, and return it as it was at the least leave-one-out error."""
    constant = (0,) * len(x)
    chosen = {constant: weights}
    chosen |= {term: weights * x[raised] for term, raised in successors(constant, chosen)}
    axes, sizes, _ = np.linalg.svd(np.transpose(list(chosen.values())), full_matrices=False)
    fresh = basis = axes[:, sizes > _INDEPENDENCE * sizes[0]].T
    residuals, added = values * weights[:, None], list(chosen)[1:]
    names: list[Term] = []
    raw = columns = np.empty((0, len(weights)))
    least, count, idle = np.inf, len(chosen), 0
    while True:
        residuals = residuals - fresh.T @ (fresh @ residuals)
        freedom = (1 - np.einsum("ij,ij->j", basis, basis)).clip(1e-9)
        error = np.mean(np.linalg.norm(residuals, axis=1) / freedom)
        idle = 0 if error < _WORTHWHILE * least else idle + 1
        if error < least:
            least, count = error, len(chosen)
        wanted = min(max(_FEWEST_ADDED, int(_GROWTH * len(chosen))), most - len(chosen))
        if error <= tolerance or idle >= _IDLE_STEPS or wanted <= 0:
            break
        new = {
            higher: chosen[term] * x[raised]
            for term in added
            if sum(term) < _HIGHEST_DEGREE
            for higher, raised in successors(term, chosen)
        }
        more = np.reshape(list(new.values()), (-1, len(weights)))
        columns = np.vstack([columns - columns @ fresh.T @ fresh, more - more @ basis.T @ basis])
        names, raw = [*names, *new], np.vstack([raw, more])
        if not names:
            break
        lengths, floors = (
            np.einsum("ij,ij->i", columns, columns),
            _INDEPENDENCE**2 * np.einsum("ij,ij->i", raw, raw),
        )
        gains = np.sum((columns @ residuals) ** 2, axis=1) / np.where(lengths > floors, lengths, np.inf)
        short = np.argsort(-gains, kind="stable")[: 2 * wanted]
        if not len(picks := short[_pick(columns[short], floors[short], residuals, wanted)]):
            break
        added = [names[pick] for pick in picks]
        chosen |= dict(zip(added, raw[picks], strict=True))
        fresh = np.linalg.qr((columns[picks] - columns[picks] @ basis.T @ basis).T)[0].T
        basis = np.vstack([basis, fresh])
        left = np.setdiff1d(np.arange(len(names)), picks)
        names, raw, columns = [names[row] for row in left], raw[left], columns[left]
    return sorted(list(chosen)[:count], key=lambda term: term[::-1])


def fit_polynomial(
    points: Array, values: Array, weights: Array, tolerance: float, most_terms: int
) -> Polynomial:
    """Fit (n, outputs) `values`, until a point's error times its weight is on average within `tolerance`."""
    shares = weights**2 / (weights @ weights)
    centre = shares @ points
    scale = np.sqrt(shares @ (points - centre) ** 2) + 1e-12 * np.abs(centre)
    scale[scale == 0] = 1
    x = np.ascontiguousarray(((points - centre) / scale).T)
    terms = _choose_terms(x, values, weights, tolerance, min(most_terms, len(points) // _POINTS_A_TERM))
    monomials = Monomials(np.array(terms))
    design = monomials(x) * weights
    gram = design @ design.T
    # A trace of ridge, for linear terms that repeat each other.
    gram += np.diag(1e-13 * gram.diagonal() + 1e-300)
    return Polynomial(centre, scale, monomials, np.linalg.solve(gram, design @ (values * weights[:, None])))
