"""What the summary and the report say to explain their words and their coverage."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from typing import Any

from cmabc_analysis.output.quoting import FEWEST_FOR_PERCENT
from cmabc_analysis.posterior.statistics import binomial_range
from cmabc_analysis.results.reader import Result

_METHODS = {
    "abc-calibrated": "ABC that allows for how few the simulations are",
    "abc": "the paper's ABC, with the {} distance",
    "likelihood": "the Gaussian likelihood with the whole covariance",
    "fisher": "the Fisher forecast, with the {} precision matrix",
    "mcmc-normal": "the normal likelihood, with the {} precision matrix",
    "mcmc-t2": "Hotelling's likelihood",
}
_OWN_NOISES = {
    "simulations": "your simulations",
    "simulator": "the simulator's own",
    "grid": "the grid's own scatter",
}

#: The parts of the noise that are not the data's own. One is named if it gives any parameter this share.
_ADDED_NOISES = {
    "grid": "The grid's own error",
    "emulator": "The emulator's error",
    "known": "The known noise",
}
_NOTABLE_SHARE, _MOST_NAMED = 0.01, 6

_COVARIANCES = {
    "gaussian": "the Gaussian covariance",
    "gaussian+ssc": "the Gaussian and super-sample covariance",
    "published": "the data's own covariance",
}


def describe_method(method: str, covariance: str, distance: str) -> tuple[str, str]:
    """Return a sentence on the method, and one on where its noise comes from."""
    matrix = _COVARIANCES.get(covariance, covariance)
    noise = _OWN_NOISES.get(covariance) or (
        matrix if distance == "true" else f"simulations drawn from {matrix}"
    )
    return f"{method}: {_METHODS.get(method, '{}').format(distance)}.", f"Noise: {noise}."


def describe_shares(rows: list[dict[str, Any]]) -> Iterator[str]:
    """Say how much of each parameter's variance is not the data's own noise, from the rows of the largest n_s."""
    last = [row for row in rows if row["n_s"] == rows[-1]["n_s"]]
    where = f" at n_s = {rows[-1]['n_s']}" if len(last) < len(rows) else ""
    for part, subject in _ADDED_NOISES.items():
        shares = {row["parameter"]: row["noise_shares"].get(part, 0) for row in last}
        largest = sorted(shares, key=shares.__getitem__, reverse=True)[:_MOST_NAMED]
        if named := [
            f"{name} {shares[name]:.0%}"
            for name in shares
            if name in largest and shares[name] >= _NOTABLE_SHARE
        ]:
            yield f"{subject} is included. Its share of each variance{where}: {', '.join(named)}."


def shows_coverage(result: Result, row: dict[str, Any], fewest_runs: int = 2) -> bool:
    """One observation, however often it is analysed, measures no coverage."""
    return row["coverage68"] is not None and row["replicates"] >= fewest_runs and not result.is_observed


def chance_sentence(rows: list[dict[str, Any]]) -> str:
    """Say what sound intervals give in the usual number of runs of these rows, if that number is small."""
    [(runs, _)] = Counter(row["coverage_runs"] for row in rows).most_common(1)
    if not 1 < runs < FEWEST_FOR_PERCENT:
        return ""
    (low68, high68), (low95, high95) = (binomial_range(runs, level) for level in (0.68, 0.95))
    return (
        f"By chance, sound intervals give {low68} to {high68} of {runs} at 68% and {low95} to {high95} at 95%, "
        "19 times in 20."
    )
