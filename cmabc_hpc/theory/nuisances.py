"""Which systematics a study has, and which of its parameters each redshift bin takes for them."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from cmabc_hpc.theory.systematics import SYSTEMATICS
from cmabc_hpc.theory.systematics.base import Nuisance, Systematic
from cmabc_hpc.theory.tracers import Kind, Tracers

#: For each kind of galaxies that a study has, the sample of each bin, or "" if that has no name.
Samples = Mapping[Kind, tuple[str, ...]]


def possible_names(nuisance: Nuisance, samples: tuple[str, ...]) -> list[str]:
    """Return all that a study may call it, given the sample of each bin ("" if it has no name)."""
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

    names: dict[str, tuple[str, ...]]

    @classmethod
    def of(cls, samples: Samples, named: Collection[str]) -> Nuisances:
        """Choose the systematics of a study that has the parameters `named`."""
        names: dict[str, tuple[str, ...]] = {}
        for systematic in (each for each in SYSTEMATICS if each.kind in samples):
            own = {
                nuisance.name: _names_by_bin(nuisance, samples[systematic.kind], named)
                for nuisance in systematic.parameters
            }
            if systematic.standard or any(name in named for by_bin in own.values() for name in by_bin):
                names |= own
        return cls(names)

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

    def apply(self, kind: Kind, tracers: Tracers, values: Mapping[str, Any], count: int) -> Tracers:
        """Apply the systematics of one kind at `count` points. Each of `values` is a number or (count,)."""
        for systematic in (each for each in self.systematics if each.kind == kind):
            by_bin = {}
            for nuisance in systematic.parameters:
                names = self.names[nuisance.name]
                # One column serves all bins if they share the parameter, which saves work along the shells.
                names = names[:1] if len(set(names)) == 1 else names
                by_bin[nuisance.name] = table = np.empty((count, len(names), 1))
                for index, name in enumerate(names):
                    table[:, index, 0] = values[name]
            systematic.apply(tracers, by_bin)
        return tracers
