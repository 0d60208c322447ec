"""Whether each probe or sample agrees with the rest of the data.

Near the best fit, one probe is given its own value of one parameter, or its own amplitude. The fitted difference is
linear in the noise, so the held-out simulations measure its error, with all correlations between the probes. Over
that error it follows Student's t.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from cmabc_hpc.core.arrays import Array, Record
from cmabc_hpc.core.words import listing
from cmabc_hpc.methods.problem import Problem
from cmabc_hpc.samplers.calibrated.metric.metric import Metric
from cmabc_hpc.samplers.calibrated.search.levenberg_marquardt import Fit
from cmabc_hpc.stats.noise import combined_freedom
from cmabc_hpc.stats.parameters import Parameters
from cmabc_hpc.stats.priors import Prior
from cmabc_hpc.theory.statistics import lens_sides

#: The share of sound studies in which some probe is said to disagree.
FALSE_ALARMS = 0.05

#: So many draws give that share to 0.003. More degrees of freedom than the second would not change it.
_DRAWS, _MOST_FREEDOM = 5000, 30

#: A direction with less than this share of its length outside the others is one of them.
_ROUNDING = 1e-7

_AMPLITUDE = "its amplitude"


class _Differences(NamedTuple):
    """One probe's differences that the data measure, in their error bars.

    `loadings` has a row for each, whose products are the covariances that the metric expects.
    """

    names: list[str]
    sizes: Array
    freedoms: Array
    loadings: Array


def samples_of(problem: Problem) -> dict[str, Array]:
    """Return the points that each sample of source galaxies enters, if a survey's file has several."""
    layout, sources = problem.data.layout, problem.data.redshifts
    if layout is None or sources is None or len(sources.samples) < 2:
        return {}
    is_source = ~lens_sides(layout.statistic)
    return {
        sample.name: np.flatnonzero((np.isin(layout.pairs, sample.bins) & is_source).any(axis=1))
        for sample in sources.samples
    }


def _prior_rows(prior: Prior, theta: Array) -> tuple[Array, Array]:
    """The prior as data of unit noise: their (d, d) slopes, a row a parameter, and their residuals at `theta`.

    A flat prior counts as a normal one that reaches its bounds at one SD, so no truth inside them looks unlikely.
    """
    slopes = prior.pull_slopes + np.diag(2 / prior.width * np.isinf(prior.sd))
    return slopes, (prior.mean - theta) @ slopes


def _differences(
    fit: Fit, residual: Array, metric: Metric, parameters: Parameters, points: Array
) -> _Differences:
    prior, size = parameters.prior, len(fit.theta)
    # The units are the prior's scale for a parameter, and the whole signal for the amplitude.
    common = fit.slopes * prior.scale[:, None]
    own = np.vstack([common, fit.mean]) * np.isin(np.arange(len(residual)), points)
    directions = np.vstack([common, own])
    white = metric.whiten(directions)
    lengths = np.linalg.norm(white, axis=1, keepdims=True) + 1e-300
    left, singular, axes = np.linalg.svd(white / lengths, full_matrices=False)
    rank = np.count_nonzero(singular > _ROUNDING)
    axes = axes[:rank]
    errors, precisions = metric.held_out((left[:, :rank] / singular[:rank]).T @ (directions / lengths))

    # Each fit of the metric refits the common parameters with its own weights. The last is the fit to all examples.
    shared, split = np.split(white @ axes.T, [size])
    pull_slopes, pulls = _prior_rows(prior, fit.theta)
    pull_slopes = pull_slopes * prior.scale[:, None]
    curvatures = shared @ precisions @ shared.T + pull_slopes @ pull_slopes.T
    absorbed = np.linalg.solve(curvatures, shared @ precisions @ split.T).transpose(0, 2, 1)
    rest, on_prior = split - absorbed @ shared, -absorbed @ pull_slopes
    on_data = rest @ precisions
    information = np.sum(on_data * rest, axis=2) + np.sum(on_prior**2, axis=2)
    # A difference that is known less well than its unit would only dilute the test.
    kept = np.flatnonzero(information[-1] > 1)
    on_data, on_prior = (each[:, kept] / information[:, kept, None] for each in (on_data, on_prior))

    examples = np.vstack([errors[rows] @ on_data[fold].T for fold, rows in enumerate(metric.folds)])
    loadings, on_prior = on_data[-1] @ axes, on_prior[-1]
    exact = np.sum(on_prior**2, axis=1)
    for part in metric.known:
        exact += np.sum((metric.whiten(part.factor) @ loadings.T) ** 2, axis=0)
    estimated = [
        np.sum(examples[metric.folds.parts == index] ** 2, axis=0) / metric.folds.total
        for index in range(len(metric.estimated))
    ]
    variances = np.array([*estimated, exact])
    freedoms = combined_freedom(variances, [*(part.freedom for part in metric.estimated), 1e12])
    sizes = (loadings @ metric.whiten(residual[None])[0] + on_prior @ pulls) / np.sqrt(variances.sum(axis=0))
    names = [(*parameters.free, _AMPLITUDE)[index] for index in kept]
    return _Differences(names, sizes, freedoms, np.hstack([loadings, on_prior]))


def _independent_tests(loadings: Array, freedom: float, rng: np.random.Generator) -> float:
    """The number of independent tests that would raise false alarms as often as these correlated ones."""
    from scipy.special import stdtr

    unit = loadings / np.linalg.norm(loadings, axis=1, keepdims=True)
    root, count = np.linalg.qr(unit.T, mode="r"), int(np.clip(round(freedom), 1, _MOST_FREEDOM))
    squares = (np.square(rng.standard_normal((_DRAWS, len(root))) @ root) for _ in range(count + 1))
    largest = np.sqrt(np.max(next(squares) / sum(squares) * count, axis=1))
    least_chance = 2 * stdtr(count, -np.quantile(largest, 1 - FALSE_ALARMS))
    return float(np.clip(np.log1p(-FALSE_ALARMS) / np.log1p(-least_chance), 1, len(unit)))


def compare_probes(
    fit: Fit,
    observation: Array,
    metric: Metric,
    parameters: Parameters,
    probes: Mapping[str, Array],
    rng: np.random.Generator,
) -> Record:
    """Return each probe's most significant difference, with a p-value that allows for all the differences tried.

    There is nothing for a probe that measures nothing which the rest measure too.
    """
    from scipy.special import stdtr

    parts = {name: points for name, points in probes.items() if 0 < len(points) < len(observation)}
    found = {
        name: _differences(fit, observation - fit.mean, metric, parameters, at) for name, at in parts.items()
    }
    if not (found := {name: each for name, each in found.items() if each.names}):
        return {}
    freedom = np.median(np.concatenate([each.freedoms for each in found.values()]))
    tests = _independent_tests(np.vstack([each.loadings for each in found.values()]), float(freedom), rng)
    rows = []
    for name, each in found.items():
        chances = 2 * stdtr(each.freedoms, -np.abs(each.sizes))
        worst = chances.argmin()
        rows.append((name, each.names[worst], each.sizes[worst], 1 - (1 - chances[worst]) ** tests))
    columns = ("probes", "probe_differs_in", "probe_differences", "probe_p_values")
    return {name: np.array(values) for name, values in zip(columns, zip(*rows, strict=True), strict=True)}


def describe_agreement(found: Record) -> str:
    """Put the result of `compare_probes` into a sentence or two."""
    names, chances = found["probes"], found["probe_p_values"]
    worst = chances.argmin()
    detail = (
        f"{names[worst]}, by {found['probe_differences'][worst]:+.1f} error bars in "
        f"{found['probe_differs_in'][worst]} (p = {max(chances[worst], 1e-15):.2g})"
    )
    if chances[worst] >= FALSE_ALARMS:
        return f"No part of the data clearly disagrees with the rest. The furthest from it is {detail}."
    return (
        f"These parts of the data disagree with the rest: {listing(names[chances < FALSE_ALARMS].tolist())}. The "
        f"furthest from it is {detail}. One sound study in {1 / FALSE_ALARMS:.0f} has such a part by chance."
    )
