"""The lensing model's parameters: their names, defaults and physical ranges."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from cmabc_hpc.core.errors import InputError
from cmabc_hpc.core.words import suggest
from cmabc_hpc.stats.parameters import Parameters

#: The paper's values, for the parameters that a study leaves out.
DEFAULTS = {"h": 0.73, "Omega_b": 0.049, "n_spec": 0.96, "w0": -1.0, "A_IA": 2.0}

PAPER_COSMOLOGY = {"Omega_m": 0.306, "sigma_8": 0.827, **DEFAULTS}

#: The parameters that set distances and P(k, z).
COSMOLOGICAL = ("Omega_m", "sigma_8", "h", "Omega_b", "n_spec", "w0")

#: Open ranges, wide enough for any prior, that catch a slip such as h = 70.
_RANGES = {
    "Omega_m": (0, 3),
    "sigma_8": (0, 10),
    "S8": (0, 10),
    "h": (0, 3),
    "Omega_b": (0, 1),
    "n_spec": (0, 3),
    "w0": (-10, 1),
    "A_IA": (-np.inf, np.inf),
}
_SHIFT_RANGE = (-2, 2)

_OTHER_NAMES = {"n_s": "n_spec", "ns": "n_spec", "H0": "h", "h0": "h", "w": "w0", "S_8": "S8", "dz": "dz_1"}


def shift_names(bins: int) -> list[str]:
    return [f"dz_{index + 1}" for index in range(bins)]


def extent(parameters: Parameters, name: str, default: float = 0.0) -> tuple[float, float]:
    """Return the least and the greatest value that a parameter can take."""
    if name in parameters.free:
        index = parameters.free.index(name)
        return float(parameters.prior.lower[index]), float(parameters.prior.upper[index])
    value = parameters.fixed.get(name, default)
    return value, value


def check_parameters(parameters: Parameters, bins: int) -> None:
    """Raise InputError unless the study's parameters are those of a lensing model with `bins` bins."""
    ranges = _RANGES | dict.fromkeys(shift_names(bins), _SHIFT_RANGE)
    for name in parameters.tables:
        if name not in ranges:
            advice = (
                f"Did you mean '{_OTHER_NAMES[name]}'?" if name in _OTHER_NAMES else suggest(name, ranges)
            )
            if name.startswith("dz_"):
                advice = f"The shifts of its {bins} redshift bin(s) are dz_1 to dz_{bins}."
            raise InputError(f"parameters.{name}: the lensing model has no such one. {advice}")
        (low, high), (least, most) = extent(parameters, name), ranges[name]
        if low <= least or high >= most:
            raise InputError(
                f"parameters.{name} reaches {low if low <= least else high:g}, "
                f"but it must stay above {least:g} and below {most:g}."
            )
    if "Omega_m" not in parameters.tables:
        raise InputError("the lensing model needs [parameters.Omega_m], with min and max, or fixed.")
    amplitudes = [name for name in ("sigma_8", "S8") if name in parameters.tables]
    if len(amplitudes) != 1:
        raise InputError(
            "the lensing model needs either [parameters.sigma_8] or [parameters.S8]"
            + (", not both: each follows from the other." if amplitudes else ", with min and max, or fixed.")
        )
    centre = fiducial_values(parameters, bins)
    if centre["Omega_m"] <= centre["Omega_b"]:
        raise InputError(
            f"parameters.Omega_m = {centre['Omega_m']:g} must exceed Omega_b = {centre['Omega_b']:g}: "
            "it counts baryons too."
        )


def held_values(parameters: Parameters, bins: int) -> dict[str, float]:
    """Return every parameter that is not free, with defaults filled in."""
    values = DEFAULTS | dict.fromkeys(shift_names(bins), 0.0) | parameters.fixed
    return {name: value for name, value in values.items() if name not in parameters.free}


def with_sigma_8(values: Mapping[str, Any]) -> dict[str, Any]:
    """Replace S8 = sigma_8 sqrt(Omega_m / 0.3), if it is there, by sigma_8."""
    result = dict(values)
    if "S8" in result:
        result["sigma_8"] = result.pop("S8") / (result["Omega_m"] / 0.3) ** 0.5
    return result


def fiducial_values(parameters: Parameters, bins: int) -> dict[str, float]:
    """Return every parameter at the truth, or where there is none at the prior's centre."""
    free = dict(zip(parameters.free, parameters.fiducial.tolist(), strict=True))
    return with_sigma_8(held_values(parameters, bins) | free)
