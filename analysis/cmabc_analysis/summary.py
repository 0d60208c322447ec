"""Statistics over the replicates of each method, covariance, distance, n_s and parameter."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from statistics import NormalDist
from typing import Any

import numpy as np

from cmabc_analysis.posterior.fit import fit_statistics, gains, parameter_checks
from cmabc_analysis.posterior.statistics import (
    LEVELS,
    finite_or_none,
    is_constant,
    weighted_moments,
    weighted_quantiles,
)
from cmabc_analysis.results.reader import Result
from cmabc_analysis.results.runs import Array, Run

_NORMAL_QUANTILES = np.array([NormalDist().inv_cdf(level) for level in LEVELS])

#: Begins the warning of an unusable run, so that a script which reads only the warnings still learns of it.
UNUSABLE = "unusable: "


def _posterior(run: Run) -> Array | None:
    """Rows of mean, variance and the five quantiles, with a column for each parameter."""
    if (samples := run.samples) is not None and (weights := run.weights) is not None:
        return np.vstack([*weighted_moments(samples, weights), weighted_quantiles(samples, weights)])
    if "parameter_covariance" in run and not run.unusable:
        centre, variance = run["centre"], np.diag(run["parameter_covariance"])
        return np.vstack([centre, variance, centre + np.outer(_NORMAL_QUANTILES, np.sqrt(variance))])
    return None


def _mean(values: Any) -> float | None:
    return finite_or_none(np.mean(values)) if len(values) else None


def _sd(values: Array) -> float | None:
    return finite_or_none(np.std(values, ddof=1)) if len(values) > 1 else None


def _coverage(level: int, lower: Array, upper: Array, truths: Array) -> dict[str, float | None]:
    if not (count := int(np.isfinite(truths).sum())):
        return {f"coverage{level}": None, f"coverage{level}_error": None}
    covered = int(np.sum((lower <= truths) & (truths <= upper)))
    # Half the one-sigma Wilson interval: unlike sqrt(c (1 - c) / n), it does not vanish at 0% and 100%.
    error = math.sqrt(covered * (count - covered) / count + 0.25) / (count + 1)
    return {f"coverage{level}": covered / count, f"coverage{level}_error": error}


def _parameter_statistics(result: Result, name: str, posteriors: Array, truths: Array) -> dict[str, Any]:
    """`posteriors` has a row for each run, and `truths` its true value or NaN."""
    mean, variance, lower95, lower68, median, upper68, upper95 = posteriors.T
    constant = name not in result.free and bool(len(mean)) and is_constant(np.append(posteriors[:, 2:], mean))
    if constant:
        truths = np.full(len(truths), np.nan)
    return {
        "mean": _mean(mean),
        "se": _mean(np.sqrt(variance)),
        "sd_var": _sd(variance),
        "scatter": _sd(mean - truths if result.draws_truths else mean),
        **_coverage(68, lower68, upper68, truths),
        **_coverage(95, lower95, upper95, truths),
        "coverage_runs": int(np.isfinite(truths).sum()),
        "width68": finite_or_none(np.median(upper68 - lower68) / 2) if len(mean) else None,
        "median": _mean(median),
        "lower68": _mean(lower68),
        "upper68": _mean(upper68),
        "lower95": _mean(lower95),
        "upper95": _mean(upper95),
        "constant": constant,
    }


def _summarise_cell(result: Result, runs: list[Run], problem: dict[str, Any]) -> list[dict[str, Any]]:
    first = runs[0]
    bounds = problem.get(f"cramer_rao/{first.covariance}")
    priors = problem.get("prior_width68", np.zeros(len(result.parameters)))
    found = {run: posterior for run in runs if (posterior := _posterior(run)) is not None}
    posteriors = np.array(list(found.values())).reshape(len(found), 2 + len(LEVELS), len(result.parameters))
    true_values = [result.truth_of(run) for run in found]
    reasons = Counter(run.unusable for run in runs if run.unusable)
    warnings = Counter({UNUSABLE + reason: count for reason, count in reasons.items()})
    warnings.update(warning for run in runs for warning in run.warnings if warning not in run.unusable)
    shared = {
        "draws": _mean([run.draws for run in runs if run.draws is not None]),
        "model_calls": _mean([run.model_calls for run in runs if run.model_calls is not None]),
        "iterations": _mean([len(run["thresholds"]) for run in runs if "thresholds" in run]),
        "not_computable": len(runs) - len(found),
        "unusable": reasons.total(),
        "unusable_reasons": dict(reasons),
        "stop_reasons": dict(Counter(run.stop_reason for run in runs)),
        "warnings": list(warnings),
        "warning_counts": list(warnings.values()),
        **fit_statistics(runs),
    }
    shares = [each for run in runs if (each := run.noise_shares)]
    parts = dict.fromkeys(part for each in shares for part in each)
    mean_shares = {part: sum(each.get(part, 0) for each in shares) / len(shares) for part in parts}
    checks = parameter_checks(list(found), len(result.parameters))
    rows = []
    for column, name in enumerate(result.parameters):
        truths = np.array([values.get(name, np.nan) for values in true_values])
        own = _parameter_statistics(result, name, posteriors[:, :, column], truths)
        own_shares = {part: float(np.asarray(each)[column]) for part, each in mean_shares.items()}
        has_prior = priors[column] > 0 and own["width68"] is not None and not own["constant"]
        rows.append(
            {
                "method": first.method,
                "covariance": first.covariance,
                "distance": first.distance,
                "n_s": first.n_s or None,
                "parameter": name,
                "truth": result.truth.get(name),
                "replicates": len(runs),
                **own,
                "cramer_rao": None if bounds is None else finite_or_none(bounds[column]),
                "noise_shares": own_shares,
                **checks[column],
                "width_over_prior": float(own["width68"] / priors[column]) if has_prior else None,
                **gains(list(found), own_shares.get("simulations")),
                **shared,
            }
        )
    return rows


def summarise(result: Result) -> list[dict[str, Any]]:
    """Return what ``summary --json`` prints. What cannot be computed is None."""
    if result.kind == "maps":
        from cmabc_analysis.maps.covariance_check import summarise_maps

        return summarise_maps(result)
    try:
        problem = result.arrays("problem")
    except KeyError:
        problem = {}
    rows = []
    for _, group in itertools.groupby(result.runs(), lambda r: (r.method, r.covariance, r.distance, r.n_s)):
        runs = list(group)
        with np.errstate(invalid="ignore"):
            rows += _summarise_cell(result, runs, problem)
    return rows
