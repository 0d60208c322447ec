"""The noise of an observation, as a sum of independent parts that each have a name."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from cmabc_hpc.core.arrays import Array

#: The name of the part that simulations measure, and of one that is known exactly.
SIMULATIONS, KNOWN = "simulations", "known"


@dataclass(frozen=True, eq=False)
class NoisePart:
    """One term of the noise, with the covariance ``factor.T @ factor``.

    Attributes
    ----------
    factor
        (m, p). In an estimated part, each row is an example of the noise, divided by sqrt(m).
    freedom
        The estimate's degrees of freedom. They are infinite if the part is known exactly.
    groups
        (m,) labels from 0. Rows with one label may be related, so they are held out together.
    """

    name: str
    factor: Array
    freedom: float
    groups: Array

    @classmethod
    def estimated(
        cls, name: str, examples: Array, *, freedom: float | None = None, groups: Array | None = None
    ) -> NoisePart:
        """Return the mean square of (m, p) `examples` of zero mean, which by default are independent."""
        count = len(examples)
        labels = np.arange(count) if groups is None else groups
        return cls(name, examples / math.sqrt(count), freedom or count, labels)

    @classmethod
    def known(cls, factor: Array, name: str = KNOWN) -> NoisePart:
        """Return the part with exactly the covariance ``factor.T @ factor``."""
        return cls(name, factor, math.inf, np.zeros(len(factor), int))

    @property
    def is_known(self) -> bool:
        """Whether the covariance is exact, and so adds no Student tails."""
        return math.isinf(self.freedom)

    @property
    def variances(self) -> Array:
        """The (p,) diagonal of the covariance."""
        return np.einsum("ij,ij->j", self.factor, self.factor)

    def scaled(self, ratio: float) -> NoisePart:
        """Return the part with `ratio` times the covariance."""
        return self if ratio == 1 else replace(self, factor=self.factor * math.sqrt(ratio))


def contrasts(rows: Array) -> Array:
    """Turn n independent rows into n - 1 with zero mean and the same covariance (a Householder reflection)."""
    # Subtracting a row first keeps a point that never varies at exactly zero.
    centred = rows - rows[0]
    centred = centred - centred.mean(axis=0)
    return centred[1:] - centred[0] / (1 + np.sqrt(len(rows)))


def simulation_parts(simulations: Array, groups: Array | None = None) -> list[NoisePart]:
    """Return the covariance of one of the (n, p) `simulations`, where those of one group share noise.

    This is the analysis of variance. The means of G groups measure all that a group shares, with G - 1 degrees of
    freedom, and 1 / size of the rest. The differences within the groups supply what is missing, with n - G.
    """
    labels = None if groups is None else np.unique(groups, return_inverse=True)[1]
    if labels is None or labels.max() + 1 == len(labels):
        return [NoisePart.estimated(SIMULATIONS, contrasts(simulations))]
    sizes = np.bincount(labels)
    members = np.split(simulations[labels.argsort(kind="stable")], sizes.cumsum()[:-1])
    means = np.array([rows.mean(axis=0) for rows in members])
    means[:, np.ptp(simulations, axis=0) == 0] = 0
    # The contrast of the means with the number i is mostly group i + 1.
    between = NoisePart.estimated(SIMULATIONS, contrasts(means), groups=np.arange(1, len(sizes)))
    within = NoisePart.estimated(
        SIMULATIONS,
        np.vstack([contrasts(rows) for rows in members]),
        groups=np.repeat(np.arange(len(sizes)), sizes - 1),
    )
    return [between, within.scaled(1 - np.mean(1 / sizes))]


def combined_freedom(variances: Array, freedoms: Sequence[float]) -> Array:
    """Return the degrees of freedom of sums of independent estimates (Satterthwaite 1946).

    `variances` has a row for each estimate, and a column for each sum.
    """
    shares = (variances + 1e-300) / (variances + 1e-300).sum(axis=0)
    return 1 / (np.reciprocal(freedoms, dtype=float) @ shares**2)


def variance_shares(parts: Sequence[NoisePart]) -> Array:
    """Return each part's share of their total variance at a typical point, whatever the points' units."""
    variances = np.array([part.variances for part in parts])
    total = variances.sum(axis=0)
    if not total.any():
        return np.full(len(parts), 1 / len(parts))
    return np.mean(variances[:, total > 0] / total[total > 0], axis=1)
