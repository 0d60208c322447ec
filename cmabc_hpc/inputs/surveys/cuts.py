"""Scale cuts."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.core.notes import Note
from cmabc_hpc.core.words import suggest
from cmabc_hpc.inputs.data import Data
from cmabc_hpc.inputs.study.data_settings import DataSettings
from cmabc_hpc.stats.covariances import Covariance, cut_covariance
from cmabc_hpc.theory.statistics import STATISTICS, lens_sides


def _of_pair(pairs: Array, is_mixed: Array, numbers: tuple[str, ...]) -> Array:
    """Which of the (p, 2) `pairs`, counted from 1, match two numbers or stars. Alike bins may be swapped."""
    wanted = np.array([-1 if number == "*" else int(number) for number in numbers])
    forward, backward = (((sides == wanted) | (wanted < 0)).all(axis=1) for sides in (pairs, pairs[:, ::-1]))
    return forward | (backward & ~is_mixed)


def _named_points(data: Data, words: str, key: str, source: str) -> Array:
    """The points of a statistic, a sample and a pair, any of which may be left out.

    After a sample's name, a pair counts that sample's bins.
    """
    if (layout := data.layout) is None:
        raise InputError(
            f"{key} needs a SACC or twopoint file, or data.statistics, to tell each point's bins."
        )
    is_lens, pairs, chosen = lens_sides(layout.statistic), layout.pairs + 1, np.ones(len(layout.x), bool)
    is_mixed = is_lens[:, 0] != is_lens[:, 1]
    samples = {
        sample.name: (sample.bins, sides)
        for redshifts, sides in ((data.lenses, is_lens), (data.redshifts, ~is_lens))
        for sample in (redshifts.samples if redshifts else ())
    }
    for word in sorted(words.lower().split(), key=lambda word: word not in samples):
        if pair := re.fullmatch(r"(\d{1,4}|\*)-(\d{1,4}|\*)", word, re.ASCII):
            highest = pairs[chosen].max(initial=1)
            chosen &= _of_pair(pairs, is_mixed, pair.groups())
            if not chosen.any():
                raise InputError(f"{key}: {source} has no pair {words}. Its bins count from 1 to {highest}.")
        elif word == "cross":
            chosen &= ~is_mixed & (pairs[:, 0] != pairs[:, 1])
        elif word in STATISTICS:
            # A file does not tell C_ell from top-hat band powers, so either name serves.
            is_either = layout.is_spectral and word in ("cl", "bandpowers")
            chosen &= np.isin(layout.statistic, ("cl", "bandpowers") if is_either else word)
        elif word in samples:
            bins, sides = samples[word]
            chosen &= sides.any(axis=1) & (np.isin(layout.pairs, bins) | ~sides).all(axis=1)
            pairs = pairs - bins.start * sides
        else:
            raise InputError(
                f"{key}: '{word}' is no statistic, sample or pair such as 1-2. "
                f"{suggest(word, [*STATISTICS, *samples, 'cross'])}"
            )
    return chosen


def _kept_points(data: Data, x: Array, settings: DataSettings, source: str) -> Array:
    kept = np.ones(len(x), bool)
    if data.layout is not None and len({STATISTICS[name].axis for name in set(data.layout.statistic)}) > 1:
        for key in ("x_min", "x_max", "pair_cuts"):
            if getattr(settings, key) is not None:
                raise InputError(
                    f"data.{key} is ambiguous, since the statistics of {source} have different kinds of x. "
                    f"Cut each in [data.cuts], as in {data.layout.statistic[0]} = [low, high]."
                )
    if settings.x_min is not None:
        kept &= x >= settings.x_min
    if settings.x_max is not None:
        kept &= x <= settings.x_max
    for key, cuts in (("data.pair_cuts", settings.pair_cuts), ("data.cuts", settings.cuts)):
        for words in cuts or {}:
            # Cuts stay in a study that extends another and reads fewer statistics.
            if settings.statistics and set(words.lower().split()) & STATISTICS.keys() - set(
                settings.statistics
            ):
                continue
            if not (named := _named_points(data, words, key, source)).any():
                raise InputError(f"{key}: {source} has no points of '{words}'.")
            limits = (cuts or {})[words]
            kept &= ~named if limits == "drop" else ~named | ((x >= limits[0]) & (x <= limits[1]))
    return kept


def cut_points(data: Data, settings: DataSettings) -> Data:
    """Cut the points, and all that came with them."""
    if settings.x_min is None and settings.x_max is None and not settings.pair_cuts and not settings.cuts:
        return data
    source = str(settings.observed or "the data vector")
    if data.layout is not None:
        data = replace(data, x=data.layout.x)
    if data.x is None:
        raise InputError(f"Scale cuts need x, and data.observed, {source}, holds y alone.")
    kept = _kept_points(data, data.x, settings, source)
    if not kept.any():
        raise InputError(
            f"The scale cuts in [data] leave no point of {source}, whose x runs from "
            f"{data.x.min():g} to {data.x.max():g}."
        )
    variances = data.published and Covariance(data.published.variances.copy())
    return replace(
        data,
        observed=None if data.observed is None else data.observed[kept],
        x=data.x[kept],
        layout=data.layout and data.layout.take(kept),
        published=data.published and Covariance(cut_covariance(data.published.values, kept)),
        kept=None if kept.all() else kept,
        uncut=None if kept.all() else replace(data, published=variances, simulations=None),
        notes=(*data.notes, Note(f"The scale cuts keep {kept.sum()} of {len(kept)} points.")),
    )


def apply_cuts(data: Data, settings: DataSettings) -> Data:
    """Cut the observation, if there is one."""
    return data if data.observed is None else cut_points(data, settings)
