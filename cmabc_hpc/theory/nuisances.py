"""Which systematics a study has, and which of its parameters each redshift bin takes for them."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.theory.systematics import SYSTEMATICS
from cmabc_hpc.theory.systematics.base import Nuisance, Systematic
from cmabc_hpc.theory.tracers import Tracers


def possible_names(nuisance: Nuisance, samples: tuple[str, ...]) -> list[str]:
    """Return all that a study may call it, given the source sample of each bin ("" if it has no name)."""
    if nuisance.per_bin:
        return [f"{nuisance.name}_{index + 1}" for index in range(len(samples))]
    return [nuisance.name, *(f"{nuisance.name}_{sample}" for sample in dict.fromkeys(samples) if sample)]


def _names_by_bin(nuisance: Nuisance, samples: tuple[str, ...], named: Collection[str]) -> tuple[str, ...]:
    if nuisance.per_bin:
        return tuple(possible_names(nuisance, samples))
    return tuple(
        own if (own := f"{nuisance.name}_{sample}") in named else nuisance.name for sample in samples
    )


@dataclass(frozen=True)
class Nuisances:
    """`names` has, for each parameter of the systematics that act, the study's name for it in each bin."""

    bins: int
    names: dict[str, tuple[str, ...]]

    @classmethod
    def of(cls, samples: tuple[str, ...], named: Collection[str]) -> Nuisances:
        """Choose the systematics of a study that has the parameters `named`."""
        names: dict[str, tuple[str, ...]] = {}
        for systematic in SYSTEMATICS:
            own = {
                nuisance.name: _names_by_bin(nuisance, samples, named) for nuisance in systematic.parameters
            }
            if systematic.standard or any(name in named for by_bin in own.values() for name in by_bin):
                names |= own
        return cls(len(samples), names)

    @property
    def systematics(self) -> list[Systematic]:
        """Those that act, in the order in which they are applied."""
        return [systematic for systematic in SYSTEMATICS if systematic.parameters[0].name in self.names]

    def parameters(self) -> Iterator[tuple[str, Nuisance, Systematic]]:
        """Yield each name that is in use, with what it is and whose."""
        for systematic in self.systematics:
            for nuisance in systematic.parameters:
                for name in dict.fromkeys(self.names[nuisance.name]):
                    yield name, nuisance, systematic

    def tracers(self, values: Mapping[str, Any], edges: Array, count: int = 1) -> Tracers:
        """Apply the systematics at `count` points. Each of `values` is a number or a (count,) array."""
        by_bin = {}
        for nuisance, names in self.names.items():
            # One column serves all bins if they share the parameter, which saves work along the shells.
            names = names[:1] if len(set(names)) == 1 else names
            by_bin[nuisance] = table = np.empty((count, len(names), 1))
            for index, name in enumerate(names):
                table[:, index, 0] = values[name]
        tracers = Tracers.ideal(edges, self.bins)
        for systematic in self.systematics:
            systematic.apply(tracers, by_bin)
        return tracers
