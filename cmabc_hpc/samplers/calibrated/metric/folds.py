"""Cross-validation over the simulations. A *fit* leaves out one fold of them; the last fit leaves out none."""

from __future__ import annotations

import numpy as np

from cmabc_hpc.core.arrays import Array

#: The gain in 2 ln(likelihood) on held-out simulations that a candidate must bring. Chance seldom gives it.
CLEAR_GAIN = 6.0

#: Up to this many, each simulation is a fold. With more, several share one, which bounds the cost.
MOST_FOLDS = 32


def fold_edges(count: int) -> Array:
    """Return where each fold of `count` rows starts, and then `count`."""
    return np.arange(min(count, MOST_FOLDS) + 1) * count // min(count, MOST_FOLDS)


def fold_sums(rows: Array) -> Array:
    """Return the sum of the rows of each fold."""
    return rows if len(rows) <= MOST_FOLDS else np.add.reduceat(rows, fold_edges(len(rows))[:-1])


def fit_sums(sums: Array) -> Array:
    """Turn sums over each fold into sums over the folds that each fit may use."""
    whole = sums.sum(axis=0, keepdims=True)
    return np.concatenate([whole - sums, whole])


def fit_losses(points: Array, squares: Array, log_determinants: Array) -> Array:
    """Return each fit's -2 ln(likelihood) at its best scale, from the sums of each fold as predicted without it.

    A fit thus chooses among candidates without seeing how they do on the fold that it leaves out.
    """
    return fit_sums(points) * np.log(fit_sums(squares).clip(1e-300)) + fit_sums(log_determinants)
