"""What the Fisher and MCMC methods share: their runs, the precision matrix of each, and a best fit."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from cmabc_hpc.core.arrays import Array, Record
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.methods.problem import DatasetKey, Problem, RunKey
from cmabc_hpc.stats.covariances import Estimate
from cmabc_hpc.stats.estimators import debiasing_factor, fewest_simulations
from cmabc_hpc.stats.priors import Prior

#: A data point is redundant if the earlier ones leave less than this share of its SD unexplained.
_INDEPENDENT_SHARE = 1e-7

#: A fit is done if the next step would be under this many error bars.
_NEAR_ENOUGH = 0.01


@dataclass(frozen=True)
class Precision:
    """Psi, held as the map `whiten` of rows: ``r' Psi r = scale * |whiten(r)|^2``."""

    whiten: Callable[[Array], Array]
    scale: float = 1.0

    def apply(self, rows: Array) -> Array:
        """Return rows whose plain dot products are those under Psi."""
        return np.sqrt(self.scale) * self.whiten(rows)


def require_mean(problem: Problem, method: str) -> None:
    """Raise InputError if the model is a simulator, which has no likelihood."""
    if problem.model.makes_noise:
        raise InputError(
            f'study.methods: "{method}" needs a mean and a covariance, which a simulator does not give. '
            'Use "abc", or give model.function.'
        )


def plan_runs(problem: Problem, method: str, precisions: Iterable[str]) -> list[RunKey]:
    """List one run for each dataset and precision. The true precision needs no estimate, so has n_s = 0."""
    require_mean(problem, method)
    keys = []
    truths = problem.sources if problem.data.simulations is None else ()
    replicates = range(problem.study.study.replicates)
    for precision in dict.fromkeys(precisions):
        if precision == "true":
            keys += [RunKey(method, name, precision, 0, r) for name in truths for r in replicates]
        elif (settings := problem.study.covariance).groups or settings.known:
            raise InputError(
                f'study.methods: "{method}" inverts the estimate from the simulations, which needs them to be '
                "independent and to hold all the noise. Remove covariance.groups and covariance.known, or use "
                '"abc-calibrated".'
            )
        else:
            keys += [RunKey(method, name, precision, n_s, r) for name, n_s, r in problem.datasets()]
    return keys


def _fewest(key: RunKey, p: int) -> int:
    return fewest_simulations("debiased" if key.distance == "debiased" else "biased", p)


def has_enough_simulations(key: RunKey, p: int) -> bool:
    """Whether the run's precision matrix exists, for `p` data points."""
    return key.distance == "true" or key.n_s >= _fewest(key, p)


def not_computable(warning: str = "") -> Record:
    """Return the record of a run whose precision matrix does not exist."""
    return {"stop_reason": "not computable", "warnings": warning}


SINGULAR = (
    "The covariance is singular although n_s is large enough, or it is the true one: "
    "some data points are linear combinations of others."
)


def group_by_dataset(
    keys: Iterable[RunKey], p: int, finish: Callable[[RunKey, Record], None]
) -> list[tuple[RunKey, ...]]:
    """Finish the runs that have too few simulations, and group the others by the estimate that they share."""
    groups: dict[DatasetKey, list[RunKey]] = defaultdict(list)
    for key in keys:
        if has_enough_simulations(key, p):
            groups[key.dataset].append(key)
        else:
            finish(key, not_computable())
    return [tuple(group) for group in groups.values()]


def invert_estimate(estimate: Estimate) -> Precision | None:
    """Return C_hat^-1, or None if C_hat is singular. The inverse itself is never formed."""
    from scipy.linalg import solve_triangular

    if estimate.is_singular:
        return None
    root = estimate.factor
    if np.tril(root, -1).any():
        root = np.asarray(np.linalg.qr(root, mode="r"))
    if not np.all(np.abs(np.diag(root)) > _INDEPENDENT_SHARE * np.sqrt(estimate.variances)):
        return None
    return Precision(lambda rows: solve_triangular(root, rows.T, trans="T", check_finite=False).T)


def precisions_of(problem: Problem, group: tuple[RunKey, ...]) -> dict[RunKey, Precision] | None:
    """Return the precision of each run of one dataset, or None if its covariance is singular."""
    dataset = group[0].dataset
    if not dataset.n_s:
        truth = problem.total_covariance(dataset.covariance)
        return dict.fromkeys(group, Precision(truth.whiten)) if truth.is_invertible else None
    if (biased := invert_estimate(problem.estimate(dataset))) is None:
        return None
    debiased = replace(biased, scale=debiasing_factor(dataset.n_s, problem.size))
    return {key: debiased if key.distance == "debiased" else biased for key in group}


def estimate_seconds(key: RunKey, p: int) -> float:
    """Guess the CPU time of drawing and factoring one covariance estimate."""
    return 1e-3 + key.n_s * p * (2e-8 + 5e-11 * p)


def truth_entries(problem: Problem, name: str) -> int:
    """Count the numbers that a true covariance holds, or will hold once the model is prepared."""
    known = problem.truths.get(name)
    return known.values.size if known else problem.model.covariance_entries(name)


def best_fit(
    residual: Callable[[Array], Array],
    slopes: Callable[[Array], Array],
    prior: Prior,
    start: Array,
    most_steps: int | None = None,
) -> Array:
    """Maximise the normal posterior inside the prior's box.

    `residual` gives the whitened model minus the whitened data, and `slopes` its (d, p) derivatives.
    """
    from scipy.optimize import least_squares

    # The solver's tolerances and first step are absolute, so it works in the unit box.
    def theta(unit: Array) -> Array:
        return prior.lower + prior.width * (unit - 1)

    solve = partial(
        least_squares,
        lambda unit: np.concatenate([residual(theta(unit)), prior.pulls(theta(unit))]),
        jac=lambda unit: np.vstack([slopes(theta(unit)).T, prior.pull_slopes.T]) * prior.width,
        bounds=(1, 2),
        max_nfev=most_steps,
    )
    inner = 1 + ((start - prior.lower) / prior.width).clip(1e-3, 1 - 1e-3)
    if not np.isfinite(residual(theta(inner))).all():
        return start
    fit = solve(inner)
    # Under a very wide prior, a step that is tiny in the unit box can still be many error bars.
    inside = fit.jac[:, fit.active_mask == 0]
    if np.linalg.norm(inside @ np.linalg.lstsq(inside, fit.fun)[0]) > _NEAR_ENOUGH:
        fit = solve(fit.x, x_scale="jac", xtol=1e-15, ftol=1e-12)
    return theta(fit.x)
