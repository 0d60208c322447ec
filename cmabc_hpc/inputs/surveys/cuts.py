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
from cmabc_hpc.theory.statistics import STATISTICS


def _named_points(data: Data, words: str, key: str, source: str) -> Array:
    """The points of a statistic, a sample and a pair, any of which may be left out.

    After a sample's name, a pair counts that sample's bins.
    """
    if (layout := data.layout) is None:
        raise InputError(
            f"{key} needs a SACC or twopoint file, or data.statistics, to tell each point's bins."
        )
    pairs = layout.pairs
    samples = {sample.name: sample.bins for sample in (data.redshifts.samples if data.redshifts else ())}
    bins = next((samples[word] for word in words.lower().split() if word in samples), range(pairs.max() + 1))
    chosen = np.isin(pairs[:, 0], bins) & np.isin(pairs[:, 1], bins)
    for word in words.lower().split():
        if pair := re.fullmatch(r"(\d{1,4})-(\d{1,4})", word, re.ASCII):
            chosen &= (np.sort(pairs) - bins.start + 1 == sorted(map(int, pair.groups()))).all(axis=1)
            if not chosen.any():
                raise InputError(
                    f"{key}: {source} has no pair {words}. Its bins count from 1 to {len(bins)}."
                )
        elif word in STATISTICS:
            # A file does not tell C_ell from top-hat band powers, so either name serves.
            is_either = layout.is_spectral and word in ("cl", "bandpowers")
            chosen &= np.isin(layout.statistic, ("cl", "bandpowers") if is_either else word)
        elif samples.get(word) != bins:
            raise InputError(
                f"{key}: '{word}' is no statistic, source sample or pair such as 1-2. "
                f"{suggest(word, [*STATISTICS, *samples])}"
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
