"""Today's linear spectrum as a quick function of the cosmology: its amplitude, its shape and its one-loop terms.

Only studies with A_s, with non-Limber clustering or with TATT need one of these fits.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.emulation.gaussian_process import GaussianProcess, fit_process
from cmabc_hpc.theory.matter.cosmology import cold_dark_matter
from cmabc_hpc.theory.matter.one_loop import TERMS, one_loop_spectra
from cmabc_hpc.theory.matter.tables import LINEAR_LN_K, Matter

#: Nodes that share transfer functions differ only in their tilt, so a few of each set are enough.
_MOST_NODES = 320

#: The fits are best between these wavenumbers, in 1/Mpc.
_TYPICAL_K = 3e-3, 10.0

Values = Mapping[str, Array]


def flattened(prefix: str, process: GaussianProcess) -> dict[str, Array]:
    """Return a process as named arrays, for the cache."""
    return {f"{prefix}_{field.name}": getattr(process, field.name) for field in dataclasses.fields(process)}


def unflattened(prefix: str, arrays: Values) -> GaussianProcess:
    """The inverse of `flattened`."""
    return GaussianProcess(
        *(arrays[f"{prefix}_{field.name}"] for field in dataclasses.fields(GaussianProcess))
    )


def _shape(values: Values) -> Array:
    """The (n, variables) on which the linear spectrum depends, but for its amplitude."""
    omega_m, h = values["Omega_m"], values["h"]
    densities = [
        np.log(omega_m),
        np.log(h),
        values["Omega_b"] / omega_m,
        values.get("m_nu", 0 * h) / (omega_m * h**2),
    ]
    return np.column_stack([*densities, *(values[name] for name in ("n_spec", "w0", "wa") if name in values)])


def _some_nodes(
    values: Values, weights: Array, universes: list[Matter | None]
) -> tuple[Array, Array, list[Any]]:
    """Return the variables, weights and universes of nodes that differ in shape."""
    computed = np.flatnonzero([matter is not None for matter in universes])
    rows = computed[np.sort(np.unique(_shape(values)[computed], axis=0, return_index=True)[1])]
    rows = rows[:: 1 + (len(rows) - 1) // _MOST_NODES]
    weights = (weights * darkness(values))[rows]
    return _shape(values)[rows], weights / weights.max(), [universes[row] for row in rows]


def darkness(values: Values) -> Array:
    """Weights of nodes. Where baryons outweigh dark matter, P(k) swings too deeply to follow, and spoils a fit."""
    return (2 * cold_dark_matter(values) / values["Omega_m"]).clip(0.15, 1) ** 4


def _importance() -> Array:
    k = np.exp(LINEAR_LN_K)
    return 1 / (1 + _TYPICAL_K[0] / k + k / _TYPICAL_K[1])


def fit_amplitude(values: Values, weights: Array, universes: list[Matter | None]) -> dict[str, Array]:
    """Return the arrays with which `with_sigma_8` turns A_s into sigma_8."""
    pairs = zip(universes, values["A_s"], strict=True)
    scaled = [
        matter and dataclasses.replace(matter, sigma_8=matter.sigma_8 / a_s**0.5) for matter, a_s in pairs
    ]
    shape, weights, found = _some_nodes(values, weights, scaled)
    ratios = np.log([[matter.sigma_8] for matter in found])
    return flattened("amplitude", fit_process(shape, ratios, weights, np.ones(1)))


def with_sigma_8(values: Values, arrays: Values) -> Values:
    """Add sigma_8 to cosmologies that have A_s in its place."""
    if "A_s" not in values:
        return values
    ratios = np.exp(unflattened("amplitude", arrays)(_shape(values))[:, 0])
    return {**values, "sigma_8": ratios * np.sqrt(values["A_s"])}


def fit_linear(values: Values, weights: Array, universes: list[Matter | None]) -> dict[str, Array]:
    """Return the arrays that `linear_power` needs."""
    shape, weights, found = _some_nodes(values, weights, universes)
    tables = np.array([matter.ln_linear - 2 * np.log(matter.sigma_8) for matter in found])
    return flattened("linear", fit_process(shape, tables, weights, _importance()))


def linear_power(values: Values, arrays: Values) -> Array:
    """Return the (n, k) linear P at `LINEAR_LN_K`."""
    return np.exp(unflattened("linear", arrays)(_shape(values))) * values["sigma_8"][:, None] ** 2


def fit_loops(values: Values, weights: Array, universes: list[Matter | None]) -> dict[str, Array]:
    """Return the arrays that `loop_spectra` needs: the first term's logarithm, and the others' ratios to it."""
    shape, weights, found = _some_nodes(values, weights, universes)
    tables = np.array([one_loop_spectra(np.exp(matter.ln_linear) / matter.sigma_8**2) for matter in found])
    tables[:, 1:] /= tables[:, :1]
    tables[:, 0] = np.log(np.abs(tables[:, 0]))
    importance = np.tile(_importance(), len(TERMS))
    return flattened("loops", fit_process(shape, tables.reshape(len(found), -1), weights, importance))


def loop_spectra(values: Values, arrays: Values) -> Array:
    """Return the (n, TERMS, k) one-loop spectra at `LINEAR_LN_K`."""
    tables = unflattened("loops", arrays)(_shape(values)).reshape(-1, len(TERMS), len(LINEAR_LN_K))
    tables[:, 0] = np.exp(tables[:, 0]) * values["sigma_8"][:, None] ** 4
    tables[:, 1:] *= tables[:, :1]
    return tables
