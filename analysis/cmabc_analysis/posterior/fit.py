"""The summary's keys on a result's fit, on its guide, and on what more simulations would gain."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from cmabc_analysis.posterior.statistics import finite_or_none
from cmabc_analysis.results.runs import Array, Run

#: A p-value below this is counted as a misfit.
LEVEL = 0.05

#: The offsets, in standard deviations, between which the limits of intervals are interpolated.
_OFFSETS = np.geomspace(0.5, 25, 60)

#: Nodes of the sum over the chi-square of Student's t, in standard deviations of its logarithm.
_NODES = np.linspace(-24, 4, 57)

_erfc = np.vectorize(math.erfc, otypes=[float])


def _median(values: Iterable[float]) -> float | None:
    kept = [value for value in values if math.isfinite(value)]
    return float(np.median(kept)) if kept else None


def _by_block(runs: list[Run], column: str) -> dict[str, float | None]:
    """Blocks that are guessed from the simulations can differ between runs. Only those of all runs count."""
    found = [dict(zip(run["blocks"].splitlines(), run[column], strict=True)) for run in runs if column in run]
    shared = [name for name in found[0] if all(name in each for each in found)] if found else []
    return {name: _median(each[name] for each in found) for name in shared}


def fit_statistics(runs: list[Run]) -> dict[str, Any]:
    """Return the medians of the runs' tests of fit. Unusable runs count, since a misfit is what makes many so."""
    tested = [run for run in runs if math.isfinite(run.get("p_value", math.nan))]
    return {
        **{
            name: _median(run[name] for run in runs if name in run)
            for name in ("p_value", "chi2", "chi2_freedom", "misfit", "misfit_limit")
        },
        "p_value_runs": len(tested),
        "misfit_runs": sum(bool(run["p_value"] < LEVEL) for run in tested),
        **{name: _by_block(tested, name) for name in ("block_p_values", "block_chi2", "block_chi2_freedom")},
    }


def half_widths(variance: float, known: float, freedom: float) -> Array:
    """Return those of the central 68% and 95% of Student's t with the squared scale `variance`, plus a normal."""
    log_w = _NODES * np.sqrt(2 / (freedom + 2))
    weights = np.exp(freedom / 2 * (log_w - np.expm1(log_w)))
    sds = np.sqrt((variance * np.exp(-log_w) + known) / (variance + known))
    tails = _erfc(_OFFSETS[:, None] / sds / np.sqrt(2)) @ weights / weights.sum()
    offsets = np.interp(-np.log([0.32, 0.05]), -np.log(tails + 1e-300), _OFFSETS)
    return offsets * np.sqrt(variance + known)


def narrowing(share: float, freedom: float, more: float) -> Array:
    """Return the shares by which the 68% and 95% intervals typically narrow if `freedom` grows to `more`.

    `share` is the simulations' part of the variance. An estimate from few is more often low than high, so more
    of them typically show more scatter: by the ratio of the chi-squares' medians (Wilson & Hilferty 1931).
    """
    growth = ((1 - 2 / (9 * more)) / (1 - 2 / (9 * freedom))) ** 3
    return (1 - half_widths(share * growth, 1 - share, more) / half_widths(share, 1 - share, freedom)).clip(0)


def gains(runs: list[Run], share: float | None) -> dict[str, float | None]:
    """Return by how much twice the simulations, and many more, would narrow a parameter's intervals."""
    found: list[float | None] = [None] * 4
    if share is not None and (freedom := _median(run["freedom"] for run in runs if "freedom" in run)):
        # The stored degrees of freedom also count those of a grid or an emulator.
        freedom = max(1, min(freedom, runs[0].n_s - 1))
        found = np.ravel([narrowing(share, freedom, more) for more in (2 * freedom + 1, 1e6)]).tolist()
    return dict(zip(("gain68_twice", "gain95_twice", "gain68_many", "gain95_many"), found, strict=True))


def parameter_checks(runs: list[Run], count: int) -> list[dict[str, float | None]]:
    """Return the best fit and the check of the guide for each of `count` parameters, averaged over `runs`."""

    def mean(column: str, power: int = 1) -> Array:
        rows = [run[column] ** power for run in runs if column in run]
        return np.mean(rows, axis=0) ** (1 / power) if rows else np.full(count, np.nan)

    # It is the ratio's square that the simulations estimate without bias.
    columns = {
        "best_fit": mean("best_parameters"),
        "guide_ratio": mean("guide_ratio", 2),
        "guide_ratio_error": mean("guide_ratio_error", 2),
    }
    return [{key: finite_or_none(values[place]) for key, values in columns.items()} for place in range(count)]
