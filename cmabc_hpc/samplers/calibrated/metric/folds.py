"""Cross-validation over the examples of the noise. A *fit* leaves out one fold; the last fit leaves out none."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.stats.noise import NoisePart, variance_shares

#: The gain in 2 ln(likelihood) on held-out simulations that a candidate must bring. Chance seldom gives it.
CLEAR_GAIN = 6.0

#: Up to this many, each simulation or group is a fold. With more, several share one, which bounds the cost.
_MOST_FOLDS = 16


@dataclass(frozen=True, eq=False)
class Folds:
    """How rows are held out. The rows of a fold lie together.

    Attributes
    ----------
    edges
        Where each fold starts, and then the number of rows.
    counts
        How many independent examples each row is worth. It is 1 unless the rows come from several parts.
    parts
        The index of each row's part.
    """

    edges: Array
    counts: Array
    parts: Array

    def __len__(self) -> int:
        return len(self.edges) - 1

    def __iter__(self) -> Iterator[slice]:
        return map(slice, self.edges[:-1], self.edges[1:])

    @property
    def total(self) -> float:
        """How many independent examples all the rows are worth."""
        return float(self.counts.sum())

    def sums(self, rows: Array) -> Array:
        """Return the sum of the rows of each fold."""
        return rows if len(rows) == len(self) else np.add.reduceat(rows, self.edges[:-1])


def pooled_examples(parts: Sequence[NoisePart]) -> tuple[Array, Folds]:
    """Return the rows of estimated `parts` in folds. Their sum of squares is `Folds.total` times the covariance."""
    sizes = np.array([len(part.factor) for part in parts])
    weights = np.repeat(variance_shares(parts) / sizes, sizes)
    total = 1 / (weights @ weights)
    labels = np.unique(np.concatenate([part.groups for part in parts]) % _MOST_FOLDS, return_inverse=True)[1]
    order = labels.argsort(kind="stable")
    rows = np.vstack([part.factor for part in parts])[order]
    rows *= np.sqrt(total)
    edges, owners = np.append(0, np.bincount(labels).cumsum()), np.repeat(np.arange(len(parts)), sizes)
    return rows, Folds(edges, total * weights[order], owners[order])


def fit_sums(sums: Array) -> Array:
    """Turn sums over each fold into sums over the folds that each fit may use."""
    whole = sums.sum(axis=0, keepdims=True)
    return np.concatenate([whole - sums, whole])


def fit_losses(points: Array, squares: Array, log_determinants: Array) -> Array:
    """Return each fit's -2 ln(likelihood) at its best scale, from the sums of each fold as predicted without it.

    A fit thus chooses among candidates without seeing how they do on the fold that it leaves out.
    """
    return fit_sums(points) * np.log(fit_sums(squares).clip(1e-300)) + fit_sums(log_determinants)
