"""Where in the cosmological prior universes are computed, and their computation on the pool.

Nodes come in sets that share one run of the Boltzmann code. Each set is cached as soon as it is done.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.emulation.disk_cache import Arrays, entry_path, read_entry, store_entry
from cmabc_hpc.theory.matter.cosmology import cold_dark_matter, in_standard_form
from cmabc_hpc.theory.matter.tables import Matter
from cmabc_hpc.theory.matter.universes import tabulate, unpack

if TYPE_CHECKING:
    from cmabc_hpc.parallel.pool import Pool
    from cmabc_hpc.theory.matter.power import Power

#: With this many spectra from one set of transfer functions, the two cost about the same.
_DRAWS = 16

#: Enough for about 0.1% over the priors of a Stage-III survey: sets for each parameter of the transfer
#: functions, and nodes for the square of the number of all parameters.
_SETS_A_PARAMETER, _NODES_A_SQUARE = 16, 24

_CHECK_SETS, _CHECK_DRAWS = 8, 8

#: These matter most, so they come first and get the most even sequences.
_LEADING = ("Omega_m", "omch2", "S8", "sigma_8", "A_s", "h")
_LOGARITHMIC = ("Omega_m", "omch2")
_PRIMES = (2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37)


@dataclass(frozen=True, eq=False)
class Box:
    """The cosmological prior's bounds: all that the shared emulator depends on.

    Attributes
    ----------
    reach, redshifts
        The highest redshift, and at how many the fit holds P.
    held, names
        The cosmological parameters that are fixed and free. Those of the transfer functions come first.
    """

    power: Power
    reach: float
    redshifts: int
    held: dict[str, float]
    names: tuple[str, ...]
    lower: Array
    upper: Array

    @classmethod
    def of(
        cls,
        power: Power,
        reach: float,
        redshifts: int,
        held: dict[str, float],
        bounds: dict[str, tuple[float, float]],
    ) -> Box:
        """Return the box of the free parameters' (least, greatest) `bounds`, in an order that is no study's."""

        def rank(name: str) -> tuple[bool, int, str]:
            return name not in power.transfer_parameters, (*_LEADING, name).index(name), name

        names = tuple(sorted(bounds, key=rank))
        lower, upper = np.array([bounds[name] for name in names], float).reshape(-1, 2).T
        return cls(power, reach, redshifts, held, names, lower, upper)

    @property
    def expensive(self) -> int:
        """How many of `names` need new transfer functions."""
        return sum(name in self.power.transfer_parameters for name in self.names)

    @property
    def shape(self) -> tuple[int, int]:
        """The number of sets that cover the box, and of nodes in each."""
        size = len(self.names)
        sets = max(1, _SETS_A_PARAMETER * self.expensive, math.ceil(_NODES_A_SQUARE * size**2 / _DRAWS))
        return sets, _DRAWS if size > self.expensive else 1

    @property
    def seconds(self) -> float:
        """An estimate of the CPU time of the covering and the checking nodes."""
        sets, draws = self.shape
        transfers = (sets + _CHECK_SETS if self.expensive else 1) * self.power.transfer_seconds
        return (
            transfers + (sets * draws + _CHECK_SETS * min(draws, _CHECK_DRAWS)) * self.power.spectrum_seconds
        )

    def values(self, points: Array) -> dict[str, Any]:
        """Return all cosmological parameters in standard form, each as a column for the (n, names) points."""
        held = {name: np.full(len(points), value) for name, value in self.held.items()}
        return in_standard_form(held | dict(zip(self.names, points.T, strict=True)))

    def from_unit(self, unit: Array) -> Array:
        """Map points of the unit cube into the box, evenly in the logarithm of the matter density."""
        points = self.lower + (self.upper - self.lower) * unit
        for column in (column for column, name in enumerate(self.names) if name in _LOGARITHMIC):
            points[..., column] = self.lower[column] * (self.upper / self.lower)[column] ** unit[..., column]
        return points

    def in_sets(self, points: Array) -> list[Array]:
        """Give each set of the (sets, draws, names) points its first one's transfer functions, if it can exist."""
        points = points.copy()
        points[..., : self.expensive] = points[:, :1, : self.expensive]
        sets = [rows[cold_dark_matter(self.values(rows)) > 0] for rows in points]
        return [rows for rows in sets if len(rows)]


def _halton(count: int, size: int) -> Array:
    """The (count, size) first points of Halton's sequence, crowded towards the edges, where fits are worst."""
    unit = np.zeros((count, size))
    for column, base in zip(unit.T, _PRIMES, strict=False):
        digits, place = np.arange(1, count + 1), 1.0
        while digits.any():
            digits, digit = np.divmod(digits, base)
            place /= base
            column += place * digit
    return (unit + np.sin(np.pi / 2 * unit) ** 2) / 2


def covering_sets(box: Box) -> list[Array]:
    """Return the sets of nodes that fill the box, each a (draws, names) array."""
    sets, draws = box.shape
    expensive, cheap = _halton(sets, box.expensive), _halton(sets * draws, len(box.names) - box.expensive)
    if 4 * 2**box.expensive <= sets:
        corners = np.array(list(itertools.product([0.0, 1.0], repeat=box.expensive)))
        expensive = np.vstack([corners, expensive])[:sets]
    unit = np.hstack([np.repeat(expensive, draws, axis=0), cheap])
    return box.in_sets(box.from_unit(unit.reshape(sets, draws, len(box.names))))


def checking_sets(box: Box) -> list[Array]:
    """Points that no fit sees. Not from the study's seed, so that all studies share them."""
    shape = _CHECK_SETS, min(box.shape[1], _CHECK_DRAWS), len(box.names)
    return box.in_sets(box.from_unit(np.random.default_rng(0).random(shape)))


def _tabulate_set(power: Power, reach: float, task: tuple[int, list[dict[str, float]]]) -> Arrays:
    return tabulate(power, reach, task[1])


def compute_sets(box: Box, sets: list[Array], pool: Pool, label: str, memory: float) -> list[Matter | None]:
    """Return the universe at every node in turn, or None where it cannot be computed."""
    cosmologies = []
    for rows in sets:
        columns = box.values(rows)
        cosmologies.append(
            [{name: float(columns[name][row]) for name in columns} for row in range(len(rows))]
        )
    paths = [entry_path("universes", tabulate, (box.power, box.reach, points)) for points in cosmologies]
    found = {index: arrays for index, path in enumerate(paths) if (arrays := read_entry(path)) is not None}
    missing = [task for task in enumerate(cosmologies) if task[0] not in found]
    for (index, _), fresh in pool.map(
        _tabulate_set, missing, box.power, box.reach, memory=memory, label=label
    ):
        found[index] = store_entry(paths[index], fresh)
    return [matter for index in range(len(sets)) for matter in unpack(found[index])]
