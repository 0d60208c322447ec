"""How often the mocks' intervals hold their truths, and whether that is clearly too seldom."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cmabc_analysis.posterior.statistics import is_constant, weighted_quantiles
from cmabc_hpc.core.arrays import Array, Record
from cmabc_hpc.core.words import counted, listing
from cmabc_hpc.methods.check.mocks import Mocks
from cmabc_hpc.stats.parameters import Parameters

#: The levels of the intervals, and the rates that still pass. Without a margin, enough mocks would fail anything.
LEVELS, _TOLERATED = np.array([0.68, 0.95]), np.array([0.63, 0.92])

#: At most this share of the studies with the tolerated rates fail, whatever their number of parameters.
_FALSE_ALARMS = 0.02

#: A prior shapes a posterior if a bound is within so many error bars, or the error bar is this share of its SD.
_NEAR_BOUND, _OF_PRIOR_SD = 2.5, 0.3

#: It then also moves any parameter that has this share of its variance in common with such ones.
_IN_COMMON = 0.25

#: But a bias of more error bars than this is a failure, whatever its cause.
_MOST_EXCUSED = 2.0

#: A bias is told from this many error bars, if it is also so many times its own error.
_NOTABLE_BIAS, _SIGNIFICANT = 0.3, 3.0


class Coverage(NamedTuple):
    """The arrays to store, the sentences for the user, and whether the study fails."""

    arrays: Record
    sentences: list[str]
    fails: bool


def _moved_by_prior(parameters: Parameters, samples: Array, weights: Array) -> Array:
    """Mark the columns of `samples`, which start with the free parameters, that the prior may pull to one side."""
    prior, size = parameters.prior, len(parameters.free)
    _, low, median, high, _ = weighted_quantiles(samples[:, :size], weights)
    error, room = (high - low) / 2, np.minimum(median - prior.lower, prior.upper - median)
    shaped = np.flatnonzero((room < _NEAR_BOUND * error) | (error > _OF_PRIOR_SD * prior.sd))
    centred = (samples - weights @ samples) * np.sqrt(weights)[:, None]
    centred /= np.linalg.norm(centred, axis=0) + 1e-300
    return np.sum((np.linalg.qr(centred[:, shaped]).Q.T @ centred) ** 2, axis=0) > _IN_COMMON


def _is_too_low(rates: Array, trials: float) -> Array:
    """Mark the (levels, parameters) rates that a binomial test, with Bonferroni's correction, puts too low."""
    from scipy.special import betainc

    hits = rates * trials
    chances = betainc(np.maximum(trials - hits, 1e-12), hits + 1, 1 - _TOLERATED[:, None])
    return chances < _FALSE_ALARMS / rates.size


def _failing_rate(trials: float, parameters: int) -> float:
    """The highest coverage of the 68% interval that fails, in whole per cent. Negative if none would."""
    shares = np.arange(100) / 100
    grid = np.ones((len(LEVELS), parameters))
    return max((share for share in shares if _is_too_low(share * grid, trials)[0, 0]), default=-1.0)


def _percentages(values: Array) -> str:
    low, high = (f"{100 * each:.0f}" for each in (values.min(), values.max()))
    return f"{low}%" if low == high else f"{low} to {high}%"


def _verdict(names: Array, fails: Array, one_sided: Array, rates: Array, trials: float) -> str:
    if fails.any():
        return (
            f"Coverage clearly fails for {listing(names[fails].tolist())}, with {_percentages(rates[0, fails])} in "
            f"place of 68%, and {_percentages(rates[1, fails])} in place of 95%. Do not quote those error bars."
        )
    if (limit := _failing_rate(trials, len(names))) <= 0:
        return "So few mocks can hardly show a failure. Give more with --mocks."
    passes = "Otherwise coverage passes" if one_sided.any() else "Coverage passes"
    return f"{passes}. A 68% interval that is too narrow would fail at {100 * limit:.0f}% or less."


def judge_coverage(mocks: Mocks, parameters: Parameters, samples: Array, weights: Array) -> Coverage:
    """Count the mocks' hits for each parameter that varies in the study's own posterior, `samples`."""
    usable, trials = [row for row in mocks.rows if "quantiles" in row], mocks.trials
    lost = f"{len(mocks.rows) - len(usable):,} of {counted(len(mocks.rows), 'mock')} gave no usable posterior"
    if 2 * len(usable) <= len(mocks.rows):
        reasons = [row["unusable"] for row in mocks.rows if "unusable" in row]
        return Coverage({}, [f"The check fails, since {lost}.", *(f"Of one, {r}" for r in reasons[:1])], True)
    varies = np.array([np.isfinite(values).all() and not is_constant(values) for values in samples.T])
    varies[: len(parameters.free)] = True
    names = np.array(parameters.reported)[varies]
    truths = np.array([row["truth"][varies] for row in usable])
    quantiles = np.stack([row["quantiles"][:, varies] for row in usable], axis=1)
    below, above = (truths < quantiles[[1, 0]]).mean(axis=1), (truths > quantiles[[3, 4]]).mean(axis=1)
    rates = 1 - below - above
    errors = np.sqrt(LEVELS * (1 - LEVELS) / trials)
    misses = (quantiles[2] - truths) / np.median(quantiles[3] - quantiles[1], axis=0) * 2
    # Quantiles, since two or three simulations give misses with very heavy tails.
    low, bias, high = np.quantile(misses, [0.16, 0.5, 0.84], axis=0)
    bias_errors = np.sqrt(np.pi / 2 / trials) * np.maximum((high - low) / 2, 1 / trials)

    # Truths from the posterior are not draws from the prior, so even exact intervals miss more often on the side
    # that a prior pulls them from. Intervals that are too narrow miss on both.
    is_low, is_pulled = _is_too_low(rates, trials), _moved_by_prior(parameters, samples[:, varies], weights)
    is_narrow = _is_too_low(1 - 2 * np.minimum(below, above), trials)
    fails = np.asarray(np.where(is_pulled & (np.abs(bias) < _MOST_EXCUSED), is_narrow, is_low).any(axis=0))

    worth = "" if round(trials) == len(usable) else f", which count as {trials:,.0f} independent trials"
    sentences = [
        f"In {counted(len(usable), 'mock')}{worth}, the 68% intervals hold the truth in {_percentages(rates[0])} "
        f"(error {100 * errors[0]:.0f}), and the 95% intervals in {_percentages(rates[1])} "
        f"(error {100 * errors[1]:.0f}).",
    ]
    if len(usable) < len(mocks.rows):
        sentences.append(f"The rates count only those, since {lost}.")
    if (one_sided := is_low.any(axis=0) & ~fails).any():
        sentences.append(
            f"The intervals of {listing(names[one_sided].tolist())} miss too often, but mainly on one side. "
            "A prior or its bound can do that even to an exact posterior, so it does not count as a failure. "
            "See whether a wider prior changes your result."
        )
    sentences.append(_verdict(names, fails, one_sided, rates, trials))
    if (biased := np.abs(bias) > np.maximum(_NOTABLE_BIAS, _SIGNIFICANT * bias_errors)).any():
        worst = np.argmax(np.abs(bias) * biased)
        biased[worst] = False
        sentences.append(
            f"The median of {names[worst]} is biased by {bias[worst]:+.2f} +- {bias_errors[worst]:.2f} error bars."
        )
        if biased.any():
            sentences.append(f"Smaller biases show in {listing(names[biased].tolist())}.")
    arrays = {
        "parameters": names,
        "mocks": len(usable),
        "trials": trials,
        "rates": rates,
        "rate_errors": errors,
    }
    arrays |= {"bias": bias, "bias_errors": bias_errors, "fails": fails, "one_sided": one_sided}
    return Coverage(arrays, sentences, bool(fails.any()))
