"""Scale cuts."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.inputs.data import Data
from cmabc_hpc.inputs.settings import DataSettings
from cmabc_hpc.stats.covariances import Covariance
from cmabc_hpc.theory.layout import Bands


def _kept_points(data: Data, x: Array, settings: DataSettings) -> Array:
    kept = np.ones(len(x), bool)
    if settings.x_min is not None:
        kept &= x >= settings.x_min
    if settings.x_max is not None:
        kept &= x <= settings.x_max
    for name, (low, high) in (settings.pair_cuts or {}).items():
        if data.bands is None:
            raise InputError("data.pair_cuts needs a SACC or twopoint file, which gives each point's bins.")
        in_pair = (np.sort(data.bands.pairs) + 1 == sorted(map(int, name.split("-")))).all(axis=1)
        if not in_pair.any():
            raise InputError(
                f"data.pair_cuts: {settings.observed} has no pair {name}. Its bins count from 1 to "
                f"{data.bands.pairs.max() + 1}."
            )
        kept &= ~in_pair | ((x >= low) & (x <= high))
    return kept


def cut_covariance(values: Array, kept: Array) -> Array:
    return values[kept] if values.ndim == 1 else values[np.ix_(kept, kept)]


def _cut_bands(bands: Bands, kept: Array) -> Bands:
    used = bands.windows[kept].any(axis=0)
    windows = bands.windows[np.ix_(kept, used)]
    return Bands(bands.pairs[kept], bands.ell[used], windows, bands.lower[kept], bands.upper[kept])


def apply_cuts(data: Data, settings: DataSettings) -> Data:
    """Cut the observation, and all that came with it in its file."""
    if data.observed is None or (
        settings.x_min is None and settings.x_max is None and not settings.pair_cuts
    ):
        return data
    if data.x is None:
        raise InputError(f"Scale cuts need x, and data.observed, {settings.observed}, holds y alone.")
    kept = _kept_points(data, data.x, settings)
    if not kept.any():
        raise InputError(
            f"The scale cuts in [data] leave no point of {settings.observed}, whose x runs from "
            f"{data.x.min():g} to {data.x.max():g}."
        )
    return replace(
        data,
        observed=data.observed[kept],
        x=data.x[kept],
        bands=data.bands and _cut_bands(data.bands, kept),
        published=data.published and Covariance(cut_covariance(data.published.values, kept)),
        kept=None if kept.all() else kept,
        notes=(*data.notes, f"The scale cuts keep {kept.sum()} of {len(kept)} points."),
    )
