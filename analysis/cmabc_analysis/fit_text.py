"""Sentences on a result's fit, its priors and its guide, from the summary's rows of one method and n_s."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

from cmabc_analysis.posterior.fit import LEVEL

Row = dict[str, Any]

NO_FIT = (
    "abc gives intervals, but no best fit and no p-value: it accepts the nearest draws, however far they are."
)

#: What can set a parameter's interval.
DATA, BOTH, PRIOR = "data", "both", "prior"

#: Widths over the prior's, at which the prior has a tenth of the weight, and two thirds of it.
MEASURED, UNMEASURED = 0.33, 0.8

#: A fit is called poor below this p-value, which a right model gives once in a hundred.
_POOR = 0.01

#: The terminal names no more parameters or probes than this in one list.
_MOST_NAMED = 4


def set_by(row: Row) -> str | None:
    """Say whether the DATA, the PRIOR or BOTH set a parameter's interval. None if its prior is not known."""
    if (ratio := row["width_over_prior"]) is None:
        return None
    return DATA if ratio <= MEASURED else BOTH if ratio <= UNMEASURED else PRIOR


def is_poor(row: Row) -> bool:
    """Whether the p-value is so small that the model is in doubt."""
    return row["p_value"] is not None and row["p_value"] < _POOR


def _p(value: float) -> str:
    return "< 0.001" if value < 0.001 else f"= {value:.2g}"


def _listed(names: Sequence[str], is_short: bool) -> str:
    if is_short and len(names) > _MOST_NAMED:
        names = [*names[: _MOST_NAMED - 1], f"{len(names) - _MOST_NAMED + 1} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def _parts(row: Row) -> str:
    chances = {name: value for name, value in row["block_p_values"].items() if value is not None}
    if len(chances) > _MOST_NAMED:
        worst = min(chances, key=chances.__getitem__)
        return f" (the worst of {len(chances)} parts is {worst}: p {_p(chances[worst])})"
    return f" ({'; '.join(f'{name}: p {_p(value)}' for name, value in chances.items())})" if chances else ""


def fit_sentence(row: Row) -> str:
    """Give the p-value and what it rests on, or "" if there is none."""
    if row["p_value"] is None:
        return ""
    chance, runs = f"p {_p(row['p_value'])}", row["p_value_runs"]
    if row["chi2"] is not None:
        chance = f"chi-square = {row['chi2']:.1f} for {row['chi2_freedom']:.1f} degrees of freedom, {chance}"
    if runs > 1:
        text = f"in the median, {chance}; {row['misfit_runs']:,} of {runs:,} runs have p < {LEVEL}."
    else:
        text = f"{chance}{_parts(row)}."
    if is_poor(row):
        return f"{text} The model fits poorly."
    if row["misfit_limit"] is not None and runs == 1:
        return f"{text} A chi-square {row['misfit_limit'] - 1:.0%} too high would be noticed."
    return text


def prior_sentence(rows: list[Row], *, is_short: bool = False) -> str:
    """Name the parameters that the data measure, and those that they do not."""
    names = {kind: [row["parameter"] for row in rows if set_by(row) == kind] for kind in (DATA, BOTH, PRIOR)}
    starts = {DATA: "Measured by the data", BOTH: "Partly measured", PRIOR: "Mostly the prior"}
    if is_short and names[DATA] and names[PRIOR]:
        del names[BOTH]
    return " ".join(f"{starts[kind]}: {_listed(own, is_short)}." for kind, own in names.items() if own)


def simulations_sentence(rows: list[Row]) -> str:
    """Say what the simulations make of the guide, and what more would gain: for S8, or the best measured."""
    if not (rows := [row for row in rows if row["gain95_twice"] is not None]):
        return ""
    row = min(rows, key=lambda row: (row["parameter"] != "S8", row["width_over_prior"] or 1))
    name, gain = row["parameter"], f"by {row['gain95_twice']:.0%}"
    if row["guide_ratio"] is None:
        return f"Twice the simulations would narrow the 95% interval of {name} {gain}."
    return (
        f"{name} has {row['guide_ratio']:.2f} +- {row['guide_ratio_error']:.2f} times the guide's error. "
        f"Twice the simulations would narrow its 95% interval {gain}."
    )


def short_verdict(rows: list[Row]) -> Iterator[str]:
    """Yield at most three sentences on one method, at its largest n_s."""
    last = [row for row in rows if row["n_s"] == rows[-1]["n_s"]]
    if fit := fit_sentence(last[0]):
        yield f"Fit at n_s = {last[0]['n_s']}: {fit}" if len(last) < len(rows) else f"Fit: {fit}"
    if any(set_by(row) in (BOTH, PRIOR) for row in last):
        yield prior_sentence(last, is_short=True)
    if simulations := simulations_sentence(last):
        yield simulations
