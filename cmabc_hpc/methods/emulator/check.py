"""Tests the fit with fresh calls, at samples of the study's own runs on it: in their bulk, and in their tails."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cmabc_analysis.posterior.statistics import weighted_quantiles
from cmabc_hpc.core.arrays import Array, Record
from cmabc_hpc.emulation.gaussian_process import GaussianProcess
from cmabc_hpc.methods.emulator.search import prior_curvature
from cmabc_hpc.methods.emulator.surrogate import Surrogate

#: The share of its error bar by which the errors may typically move a parameter, or another output.
_SHIFT = 0.1

#: The share of the posterior at each end of a parameter that a point of the tails stands for.
_TAIL = 0.01

#: The points that stand for a run's posterior.
_THINNED = 200

#: The share of the calls within the posterior that may be without a value, as when a code fails now and then.
_VOID_SHARE = 0.02


def thinned(record: Record, size: int) -> Array:
    """Return equally weighted points of a run's `size` free parameters."""
    samples = record["samples"][:, :size]
    weights = record.get("sample_weights", np.full(len(samples), 1 / len(samples)))
    return samples[weights.cumsum()[:-1].searchsorted((np.arange(_THINNED) + 0.5) / _THINNED)]


def _half_widths(values: Array) -> Array:
    low, high = weighted_quantiles(values, np.full(len(values), 1 / len(values)), (0.16, 0.84))
    return (high - low) / 2


@dataclass(frozen=True, eq=False)
class Trial:
    """A run on the emulator: its `thinned` samples, its observation, and its own weighting of the data."""

    theta: Array
    observation: Array
    whiten: Callable[[Array], Array]

    def chi_squares(self, fit: Surrogate, theta: Array) -> Array:
        """Return the emulated chi-square of each point."""
        return np.sum(self.whiten(fit.kriging.process(theta) - self.observation) ** 2, axis=1)

    def points(self, fit: Surrogate, count: int, rng: np.random.Generator) -> Array:
        """Return samples to check at: a quarter in the tails, a quarter where the fit is least sure, and any."""
        ends = np.argsort(self.theta, axis=0, kind="stable")[
            [int(_TAIL * _THINNED), -1 - int(_TAIL * _THINNED)]
        ]
        unsure = np.argsort(-fit.expected(self.theta), kind="stable")
        quarter = -(-count // 4)
        rows = [*unsure[:quarter], *rng.permutation(ends.ravel())[:quarter], *rng.permutation(_THINNED)]
        first = np.unique(self.theta[rows], axis=0, return_index=True)[1]
        return self.theta[rows][np.sort(first)[:count]]

    def weights(self, fit: Surrogate, theta: Array) -> Array:
        """Return how much the error at each point counts."""
        excess = self.chi_squares(fit, theta) - self.chi_squares(fit, self.theta).min()
        return fit.target.weights(np.sqrt(excess.clip(0)))

    def excess(self, fit: Surrogate, outputs: GaussianProcess | None, theta: Array, rows: Array) -> Array:
        """Return errors over their limits, with a row for each point and its call in `rows`.

        The columns are for the change in the log-likelihood, the shift of each parameter, and each other output.
        """
        process, size, prior = fit.kriging.process, len(self.observation), fit.target.prior
        errors = self.whiten(rows[:, :size] - process(theta))
        best = self.theta[[self.chi_squares(fit, self.theta).argmin()]]
        along_residual = errors @ self.whiten(process(best) - self.observation)[0]
        lengths = np.sqrt((np.sum(errors**2, axis=1) + along_residual**2) / 2)
        slopes = fit.slopes(theta, self.whiten)
        shifts = np.linalg.solve(slopes @ slopes.mT + prior_curvature(prior), slopes @ errors[:, :, None])[
            :, :, 0
        ]
        columns = [
            lengths[:, None] / fit.target.tolerance,
            shifts * prior.scale / (_SHIFT * _half_widths(self.theta)),
        ]
        if outputs:
            limits = _SHIFT / 2 * _half_widths(outputs(self.theta)) + 1e-9 * np.abs(rows[:, size:]) + 1e-300
            columns.append(np.nan_to_num((rows[:, size:] - outputs(theta)) / limits, nan=np.inf))
        return np.abs(np.hstack(columns)) * self.weights(fit, theta)[:, None]

    def meets_void(self, fit: Surrogate, fresh: Array, is_void: Array) -> bool:
        """Whether too many of the calls within this posterior's reach had no value, `fresh` ones included."""
        reach = np.quantile(self.chi_squares(fit, self.theta), 1 - _TAIL)
        void, valid = (
            np.count_nonzero(self.chi_squares(fit, np.vstack([old, new])) <= reach)
            if len(old) + len(new)
            else 0
            for old, new in ((fit.void, fresh[is_void]), (fit.theta, fresh[~is_void]))
        )
        return bool(void > max(0.0, _VOID_SHARE * float(valid) - 1))
