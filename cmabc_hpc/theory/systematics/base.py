"""What every systematic offers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.theory.tracers import SOURCE, Kind, Tracers

#: Each parameter of a systematic, as a (parameter points, bins, 1) array.
Values = Mapping[str, Array]

#: The default of a parameter that a study has to give.
REQUIRED = np.nan


@dataclass(frozen=True)
class Nuisance:
    """A parameter of a systematic.

    Attributes
    ----------
    per_bin
        If so, a study calls it NAME_1, NAME_2, ... Otherwise NAME, or NAME_SAMPLE for one source sample.
    limits
        An open range, wide enough for any prior, that catches a slip such as a percentage.
    needs
        Another parameter without which this one does nothing.
    """

    name: str
    default: float
    per_bin: bool = False
    limits: tuple[float, float] = (-np.inf, np.inf)
    needs: str | None = None


class Systematic(ABC):
    """An effect on the tracers. It acts if a study names any of its parameters, or if it is `standard`."""

    #: What the job's log calls it.
    title: ClassVar[str]
    parameters: ClassVar[tuple[Nuisance, ...]]
    #: The galaxies that it acts on.
    kind: ClassVar[Kind] = SOURCE
    standard: ClassVar[bool] = False
    #: Whether it does nothing but shape the intrinsic alignments, which simulated maps do not have.
    is_alignment: ClassVar[bool] = False

    @abstractmethod
    def apply(self, tracers: Tracers, values: Values) -> None:
        """Replace attributes of `tracers`. Their arrays are shared, so none is changed in place."""
