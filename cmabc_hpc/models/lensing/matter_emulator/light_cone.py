"""The expensive link as a quick function of the cosmology: the background, and P / chi^2 along the light cone.

It knows no survey, source or systematic, so every study with the same cosmological prior shares it.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.emulation.distances import squared_distances
from cmabc_hpc.emulation.gaussian_process import GaussianProcess, fit_process
from cmabc_hpc.models.lensing.matter_emulator.linear_power import (
    darkness,
    fit_amplitude,
    flattened,
    unflattened,
    with_sigma_8,
)
from cmabc_hpc.theory.interpolation import interpolation_matrix
from cmabc_hpc.theory.matter.cosmology import cold_dark_matter
from cmabc_hpc.theory.matter.tables import Matter, Shells, epochs

#: With half as many, the acoustic wiggles leave errors of 1e-4 between them, which a Stage-IV survey would see.
_ELL = np.geomspace(2, 1e5, 151)

#: P is held at redshifts that are nearly even in ln(chi). The nearest is at 0.2% of the horizon's distance, and
#: the spacing turns linear within 1% of it.
_NEAREST, _CORE = 0.002, 0.01

#: So many resolve the acoustic wiggles for shear. Narrow lens bins smooth those less, and need twice as many.
REDSHIFTS, LENS_REDSHIFTS = 48, 96

#: The fit is best for sources at these redshifts, and between these multipoles.
_TYPICAL_SOURCES, _TYPICAL_ELL = (0.4, 1.0, 2.0), (20, 5000)

#: Below this S8 the signal is weak, so a larger share of it may be wrong.
_STRONG_SIGNAL = 0.7

#: The background is nearly free to fit, and every kernel has it to a high power.
_BACKGROUND_GAIN = 30.0

_SHAPED = ("Omega_m", "Omega_b", "h", "sigma_8", "A_s")


def _depth(z: Array | float) -> Array:
    return np.log(1 - (1 + np.asarray(z)) ** -0.5 + _CORE)


def _depths(reach: float, count: int) -> Array:
    return np.linspace(np.log(_NEAREST + _CORE), _depth(reach), count)


def _redshifts(reach: float, count: int) -> Array:
    return (1 + _CORE - np.exp(_depths(reach, count))) ** -2 - 1


def distance_matrix(z: Array, reach: float) -> Array:
    """Return the (epochs, len(z)) matrix that takes c / H to the distances of closely spaced redshifts."""
    # Shells that are centred on those redshifts, with one more between each two.
    ln_a = epochs(reach)
    return Shells(np.append(0, np.outer(z, [1 - 1e-6, 1 + 1e-6])), ln_a).distance(np.eye(len(ln_a)))[:, 1::2]


def _ln_s8(values: Mapping[str, Array]) -> Array:
    return np.log(values["sigma_8"] * np.sqrt(values["Omega_m"] / 0.3))


def _variables(values: Mapping[str, Array]) -> Array:
    """The (n, variables) combinations in which spectra are smoothest, whatever form the study gave them."""
    omega_m, h = values["Omega_m"], values["h"]
    shaped = [np.log(omega_m), np.log(omega_m * h), values["Omega_b"] / omega_m, _ln_s8(values)]
    others = [
        values[name] / (omega_m * h**2) if name == "m_nu" else values[name]
        for name in sorted(values.keys() - _SHAPED)
    ]
    return np.column_stack([*shaped, *others])


def _geometry(values: Mapping[str, Array]) -> Array:
    """The variables of the background. The last two matter only through neutrinos and radiation."""
    omega_m, h = values["Omega_m"], values["h"]
    dark_energy = [values[name] for name in ("w0", "wa") if name in values]
    return np.column_stack([np.log(omega_m), *dark_energy, values.get("m_nu", 0 * h) / (omega_m * h**2), h])


def _importance(z: Array, distance: Array, ln_power: Array) -> Array:
    """The root of each entry's share of a typical spectrum, so that errors add as they do in C_ell."""
    sources = np.interp(_TYPICAL_SOURCES, z, distance)[:, None]
    kernels = (distance * (1 + z) * (1 - distance / sources).clip(0)) ** 2 * np.gradient(distance)
    shares = kernels[..., None] * np.exp(ln_power)
    shares = (shares / shares.sum(axis=1, keepdims=True)).mean(axis=0)
    low, high = _TYPICAL_ELL
    return np.sqrt((shares + 1e-4) / (1 + (low / _ELL) ** 2 + (_ELL / high) ** 2))


def fit_light_cone(
    reach: float, count: int, values: Mapping[str, Array], weights: Array, universes: list[Matter | None]
) -> dict[str, Array]:
    """Return the arrays of a `LightCones` at `count` redshifts, from the universes of the cosmologies."""
    failed = np.array([matter is None for matter in universes])
    arrays = fit_amplitude(values, weights, universes) if "A_s" in values else {}
    # The fitted sigma_8 serves at the nodes too, so that its own errors cancel.
    values = with_sigma_8(values, arrays)
    nodes, found = _variables(values), [matter for matter in universes if matter is not None]
    values = {name: column[~failed] for name, column in values.items()}
    z = _redshifts(reach, count)
    radius, growth = np.array([[matter.radius, matter.growth] for matter in found]).transpose(1, 0, 2)
    distance = radius @ distance_matrix(z, reach)
    ln_power = np.empty((len(found), count, len(_ELL)))
    for table, matter, chi in zip(ln_power, found, distance, strict=True):
        table[:] = np.log(matter.power.on_light_cone(_ELL, z, chi) / chi[:, None] ** 2)
    importance = _importance(z, np.median(distance, axis=0), np.median(ln_power, axis=0)).ravel()
    weights = (
        weights[~failed] * darkness(values) * (np.exp(_ln_s8(values)) / _STRONG_SIGNAL).clip(0.17, 1) ** 2
    )
    tables = ln_power.reshape(len(found), -1)
    tables -= 2 * _ln_s8(values)[:, None]
    power = fit_process(nodes[~failed], tables, weights / weights.max(), importance)

    geometry, firsts = np.unique(_geometry(values), axis=0, return_index=True)
    tables = _BACKGROUND_GAIN * np.log(np.hstack([radius * values["h"][:, None], growth])[firsts])
    background = fit_process(geometry, tables, np.ones(len(tables)), np.ones(tables.shape[1]))
    arrays |= flattened("power", power) | flattened("background", background)
    return arrays | {"nodes": power.scaled(nodes), "failed": failed}


@dataclass(frozen=True, eq=False)
class LightCones:
    """A fit, cut down to one study's shells and multipoles.

    Attributes
    ----------
    spread
        The (shells, redshifts) matrix that interpolates P / chi^2 to the shells.
    z
        Those redshifts.
    """

    background: GaussianProcess
    power: GaussianProcess
    spread: Array
    z: Array
    nodes: Array
    failed: Array

    @classmethod
    def of(cls, arrays: Mapping[str, Array], reach: float, z: Array, ell: Array) -> LightCones:
        """Cut the arrays of `fit_light_cone` down to shells at the redshifts `z` and to the multipoles `ell`."""
        count = len(arrays["power_mean"]) // len(_ELL)
        depths = _depths(reach, count)
        spread = interpolation_matrix(depths, _depth(z).clip(depths[0]), 6)
        used = spread.any(axis=0)
        to_ell = interpolation_matrix(np.log(_ELL), np.log(ell), 6).T

        def cut(tables: Array) -> Array:
            rows = tables.shape[:-1]
            kept = tables.reshape(*rows, count, len(_ELL))[..., used, :] @ to_ell
            return kept.reshape(*rows, used.sum() * len(ell))

        power = unflattened("power", arrays)
        power = dataclasses.replace(power, modes=cut(power.modes), mean=cut(power.mean))
        return cls(
            unflattened("background", arrays),
            power,
            spread[:, used],
            _redshifts(reach, count)[used],
            arrays["nodes"],
            arrays["failed"],
        )

    def __call__(self, values: Mapping[str, Array]) -> tuple[Array, Array, Array]:
        """Return c / H and D at the epochs, and the (n, redshifts, ell) P / chi^2, which is NaN where none is."""
        radius, growth = np.split(np.exp(self.background(_geometry(values)) / _BACKGROUND_GAIN), 2, axis=1)
        variables = _variables(values)
        exists = cold_dark_matter(values) > 0
        if self.failed.any():
            # Where the nearest node failed, the fit only extrapolates.
            exists &= ~self.failed[squared_distances(self.power.scaled(variables), self.nodes).argmin(axis=1)]
        tables = self.power(variables)
        tables += np.where(exists, 2 * _ln_s8(values), np.nan)[:, None]
        power = np.exp(tables, out=tables).reshape(len(tables), self.spread.shape[1], -1)
        return radius / values["h"][:, None], growth, power
