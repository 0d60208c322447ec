"""Many universes at once, as plain arrays that can be kept on disk.

These are the expensive nodes of the emulator. A change to anything that this module imports discards them.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.theory.matter.tables import CosmologyError, Matter, PowerTable

if TYPE_CHECKING:
    from cmabc_hpc.theory.matter.power import Power


def tabulate(power: Power, reach: float, points: Sequence[Mapping[str, float]]) -> dict[str, Array]:
    """Return the universes at `points` that can be computed, for `unpack`."""
    found: dict[int, Matter] = {}
    for index, values in enumerate(points):
        with suppress(CosmologyError):
            found[index] = power.matter(values, reach)
    universes = found.values()
    return {
        "computed": np.array([index in found for index in range(len(points))]),
        "radius": np.array([matter.radius for matter in universes]),
        "growth": np.array([matter.growth for matter in universes]),
        "ln_a": np.array([matter.power.ln_a for matter in universes][:1]),
        "ln_k": np.array([matter.power.ln_k for matter in universes][:1]),
        "ln_power": np.array([matter.power.ln_power for matter in universes], np.float32),
        "ln_linear": np.array([matter.ln_linear for matter in universes]),
        "sigma_8": np.array([matter.sigma_8 for matter in universes]),
    }


def unpack(arrays: Mapping[str, Array]) -> list[Matter | None]:
    """Return one universe for each point, or None where it could not be computed."""
    columns = [arrays[name] for name in ("radius", "growth", "ln_power", "ln_linear", "sigma_8")]
    universes = (
        Matter(
            radius, growth, PowerTable(arrays["ln_a"][0], arrays["ln_k"][0], ln_power.astype(float)), *today
        )
        for radius, growth, ln_power, *today in zip(*columns, strict=True)
    )
    return [next(universes) if computed else None for computed in arrays["computed"]]
