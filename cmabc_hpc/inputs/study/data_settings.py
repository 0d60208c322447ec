"""The ``[data]`` table."""

from __future__ import annotations

import re
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal, TypeVar

from cmabc_hpc.core.errors import InputError
from cmabc_hpc.core.settings import StudyTable, setting
from cmabc_hpc.core.words import suggest
from cmabc_hpc.inputs.input_file import InputFile

Numbers = tuple[float, ...]
Value = TypeVar("Value")

#: Keys that take one value, or a table with one for each statistic.
_BY_STATISTIC = ("theta_range", "theta_edges", "ell_range", "ell_edges", "points")


def for_statistic(value: Value | dict[str, Value] | None, name: str) -> Value | None:
    """Return one statistic's part of a setting that is a single value, or a table by statistic."""
    return value.get(name) if isinstance(value, dict) else value


def _check_statistic(key: str, name: str) -> None:
    from cmabc_hpc.theory.statistics import STATISTICS

    if name not in STATISTICS:
        raise InputError(f"data.{key}: there is no statistic '{name}'. {suggest(name, STATISTICS)}")


def _check_scales(key: str, value: Numbers | int) -> None:
    if isinstance(value, int):
        if not 1 <= value <= 10_000:
            raise InputError(f"data.{key} = {value} is out of range: it must be from 1 to 10,000.")
        return
    is_range = key.endswith("range")
    rises = all(low < high for low, high in pairwise(value))
    if not rises or value[0] <= 0 or len(value) < 2 or (is_range and len(value) > 2):
        unit = "angles in arcmin" if key.startswith("theta") else "multipoles"
        raise InputError(f"data.{key} needs two {'' if is_range else 'or more '}{unit}, above 0 and rising.")


@dataclass(frozen=True, kw_only=True)
class DataSettings(StudyTable):
    """The observation, and which of its points to use."""

    advice = "Check it against the statistics and bins that were read."

    observed: InputFile | None = None
    #: Where to get the file that the study needs as `observed`, for the message if it is missing.
    published_at: str | None = setting(None, resumable=True)
    #: "log10" says that the file holds log10 x.
    x_scale: Literal["linear", "log10"] = "linear"
    #: Scale cuts on the linear x. A point on a limit is kept.
    x_min: float | None = None
    x_max: float | None = None
    #: Further cuts for single pairs of redshift bins, counted from 1: ``{"1-2" = [100, 800]}``.
    pair_cuts: dict[str, tuple[float, ...]] | None = None
    #: The lengths of the vector's parts, where no x tells them.
    blocks: tuple[int, ...] = setting((), at_least=1)
    #: What a survey file's values are, where it stores no band windows.
    quantity: Literal["auto", "cl", "band-power"] = "auto"
    #: How a survey's spectra depend on C_ell, where the file can mean more than one thing.
    windows: Literal["auto", "stored", "normalised", "band-mean", "sampled"] = "auto"
    #: The extension of a twopoint file that holds the covariance.
    covmat: str | None = None

    #: Keys of `STATISTICS`: those to take from a survey's file, or those of a plain table in its order.
    statistics: tuple[str, ...] = ()
    #: In arcmin: the span of the log-spaced bins of xi+-, or the range of COSEBIs and band powers.
    theta_range: Numbers | dict[str, Numbers] | None = None
    theta_edges: Numbers | dict[str, Numbers] | None = None
    #: The span of log-spaced bands.
    ell_range: Numbers | dict[str, Numbers] | None = None
    ell_edges: Numbers | dict[str, Numbers] | None = None
    #: How many bins, bands or modes each pair has before any cut.
    points: int | dict[str, int] | None = None
    #: Where band powers' ramps lie with respect to `theta_range`, and their width in ln(theta).
    apodisation: Literal["centred", "inside", "none"] = "centred"
    apodisation_width: float = setting(0.5, above=0, at_most=3)
    #: The x to keep, for a statistic, a sample, a pair or several of these: ``{"xim 1-2" = [20, 250]}``.
    cuts: dict[str, Numbers | Literal["drop"]] | None = None

    def __post_init__(self) -> None:
        self._check_binning()
        self._check_cuts()

    def _check_binning(self) -> None:
        for name in self.statistics:
            _check_statistic("statistics", name)
            if self.statistics.count(name) > 1:
                raise InputError(f"data.statistics names '{name}' twice.")
        for key in _BY_STATISTIC:
            if isinstance(value := getattr(self, key), dict):
                for name, item in value.items():
                    _check_statistic(key, name)
                    _check_scales(key, item)
            elif value is not None:
                _check_scales(key, value)
        if self.observed is None and not self.statistics:
            self.check_needs_no_statistics()

    def check_needs_no_statistics(self) -> None:
        """Refuse keys that would be ignored, since nothing says what the points measure."""
        for key in (*_BY_STATISTIC, "cuts"):
            if getattr(self, key) is not None:
                raise InputError(
                    f"data.{key} needs a SACC or twopoint file in data.observed, or data.statistics, as in "
                    'statistics = ["xip", "xim"].'
                )

    def _check_cuts(self) -> None:
        for words, kept in (self.cuts or {}).items():
            if not words.split() or (kept != "drop" and (len(kept) != 2 or list(kept) != sorted(kept))):
                raise InputError(
                    f"data.cuts: '{words}' is not valid. Give the lowest and highest x to keep, as in "
                    '"xim 1-2" = [20, 250], or "drop".'
                )
        if self.x_min is not None and self.x_max is not None and self.x_min > self.x_max:
            raise InputError(f"data.x_min = {self.x_min:g} is above data.x_max = {self.x_max:g}.")
        for pair, limits in (self.pair_cuts or {}).items():
            if (
                not re.fullmatch(r"[1-9]\d*-[1-9]\d*", pair, re.ASCII)
                or len(limits) != 2
                or limits[0] > limits[1]
            ):
                raise InputError(
                    f"data.pair_cuts: '{pair}' is not valid. Give two redshift bins, counted from 1, and "
                    'the lowest and highest ell to keep, as in pair_cuts = {"1-2" = [100, 800]}.'
                )
        if self.observed is None:
            for key in ("x_min", "x_max", "pair_cuts"):
                if getattr(self, key) is not None:
                    raise InputError(f"data.{key} cuts the observation, so it needs data.observed.")
