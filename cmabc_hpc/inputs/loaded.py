"""`Data`, with what reading the files adds to it."""

from __future__ import annotations

from dataclasses import dataclass

from cmabc_hpc import data
from cmabc_hpc.arrays import Array


@dataclass(frozen=True, eq=False)
class Data(data.Data):
    kept: Array | None = None
    notes: tuple[str, ...] = ()
