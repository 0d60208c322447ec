"""The ``[data]`` table."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Literal

from cmabc_hpc.core.errors import InputError
from cmabc_hpc.inputs.study.files import InputFile


@dataclass(frozen=True, kw_only=True)
class DataSettings:
    """The observation, and which of its points to use."""

    observed: InputFile | None = None
    #: "log10" says that the file holds log10 x.
    x_scale: Literal["linear", "log10"] = "linear"
    #: Scale cuts on the linear x. A point on a limit is kept.
    x_min: float | None = None
    x_max: float | None = None
    #: Further cuts for single pairs of redshift bins, counted from 1: ``{"1-2" = [100, 800]}``.
    pair_cuts: dict[str, tuple[float, ...]] | None = None
    #: What a survey file's values are, where it stores no band windows.
    quantity: Literal["auto", "cl", "band-power"] = "auto"

    def __post_init__(self) -> None:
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
