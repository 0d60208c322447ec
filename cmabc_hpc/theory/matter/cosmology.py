"""The parameters of a flat universe, in any of the usual forms of each density and of the amplitude."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

#: The sum of the neutrino masses, in eV, that makes Omega_nu h^2 = 1.
NEUTRINO_MASS_UNIT = 93.14

#: A study gives one name of each group.
ALTERNATIVES = (("Omega_m", "omch2"), ("Omega_b", "ombh2"), ("sigma_8", "S8", "A_s"))

#: What a matter spectrum depends on, beside its own parameters. A study without `wa` has a constant w.
COSMOLOGICAL = (*(name for group in ALTERNATIVES for name in group), "h", "n_spec", "w0", "wa")


def in_standard_form(values: Mapping[str, Any]) -> dict[str, Any]:
    """Replace omch2, ombh2 and S8, where they are given, by Omega_m, Omega_b and sigma_8.

    Omega_m counts massive neutrinos, and S8 = sigma_8 sqrt(Omega_m / 0.3). Values are numbers or arrays.
    A_s stays as it is, since only the matter spectrum can turn it into sigma_8.
    """
    result = dict(values)
    if "ombh2" in result:
        result["Omega_b"] = result.pop("ombh2") / result["h"] ** 2
    if "omch2" in result:
        dark = result.pop("omch2") + result.get("m_nu", 0.0) / NEUTRINO_MASS_UNIT
        result["Omega_m"] = result["Omega_b"] + dark / result["h"] ** 2
    if "S8" in result:
        result["sigma_8"] = result.pop("S8") / (result["Omega_m"] / 0.3) ** 0.5
    return result


def cold_dark_matter(values: Mapping[str, Any]) -> Any:
    """Return Omega_c of values in standard form. No universe has less than none."""
    neutrinos = values.get("m_nu", 0.0) / NEUTRINO_MASS_UNIT / values["h"] ** 2
    return values["Omega_m"] - values["Omega_b"] - neutrinos
