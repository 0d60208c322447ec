"""The lensing model's parameters: their names, defaults and physical ranges."""

from __future__ import annotations

import math
import re
from collections.abc import Collection

from cmabc_hpc.core.errors import InputError
from cmabc_hpc.core.words import counted, suggest
from cmabc_hpc.stats.parameters import Parameters
from cmabc_hpc.theory.matter.cosmology import (
    ALTERNATIVES,
    NEUTRINO_MASS_UNIT,
    cold_dark_matter,
    in_standard_form,
)
from cmabc_hpc.theory.matter.power import POWERS, Power
from cmabc_hpc.theory.nuisances import Nuisances, Samples, possible_names
from cmabc_hpc.theory.systematics import SYSTEMATICS
from cmabc_hpc.theory.tracers import BIN_NOUNS, LENS, Kind

#: The paper's values, for the parameters that a study leaves out.
DEFAULTS = {"h": 0.73, "Omega_b": 0.049, "n_spec": 0.96, "w0": -1.0}

PAPER_COSMOLOGY = {"Omega_m": 0.306, "sigma_8": 0.827, **DEFAULTS}

#: Open ranges, wide enough for any prior, that catch a slip such as h = 70.
_RANGES: dict[str, tuple[float, float]] = {
    "Omega_m": (0, 3),
    "omch2": (0, 3),
    "sigma_8": (0, 10),
    "S8": (0, 10),
    "h": (0, 3),
    "Omega_b": (0, 1),
    "ombh2": (0, 1),
    "n_spec": (0, 3),
    "w0": (-10, 1),
    "wa": (-20, 20),
    "A_s": (0, 1e-6),
}

_OTHER_NAMES = {
    **dict.fromkeys(("n_s", "ns"), "n_spec"),
    **dict.fromkeys(("H0", "h0"), "h"),
    **dict.fromkeys(("logT_AGN", "T_AGN"), "log_T_AGN"),
    **{
        "w": "w0",
        "S_8": "S8",
        "mnu": "m_nu",
        "As": "A_s",
        "w_a": "wa",
        "omega_c": "omch2",
        "omega_b": "ombh2",
    },
}


def extent(parameters: Parameters, name: str, default: float = 0.0) -> tuple[float, float]:
    """Return the least and the greatest value that a parameter can take."""
    if name in parameters.free:
        index = parameters.free.index(name)
        return float(parameters.prior.lower[index]), float(parameters.prior.upper[index])
    value = parameters.fixed.get(name, default)
    return value, value


def _cosmological_defaults(power: Power, named: Collection[str]) -> dict[str, float]:
    defaults = DEFAULTS | {name: default for name, (default, _, _) in power.parameters.items()}
    return {name: value for name, value in defaults.items() if name != "Omega_b" or "ombh2" not in named}


def held_values(parameters: Parameters, power: Power, nuisances: Nuisances) -> dict[str, float]:
    """Return every parameter that is not free, with defaults filled in."""
    values = _cosmological_defaults(power, parameters.tables)
    values |= {name: nuisance.default for name, nuisance, _ in nuisances.parameters()}
    return {name: value for name, value in (values | parameters.fixed).items() if name not in parameters.free}


def derived_formulas(parameters: Parameters, power: Power) -> dict[str, str]:
    """Return the formulas of Omega_m and of the other amplitude, for a study that gives omch2."""
    named, free = parameters.tables.keys(), set(parameters.free)
    if "omch2" not in named or "Omega_m" in named:
        return {}
    term = {name: repr(value) for name, value in _cosmological_defaults(power, named).items()}
    term |= {name: name for name in named}
    dense = ["omch2", "ombh2" if "ombh2" in named else f"{term['Omega_b']} * {term['h']}**2"]
    if "m_nu" in term:
        dense.append(f"{term['m_nu']} / {NEUTRINO_MASS_UNIT}")
    omega_m, formulas = f"({' + '.join(dense)}) / {term['h']}**2", {}
    if free & {"omch2", "ombh2", "Omega_b", "h", "m_nu"}:
        omega_m, formulas = "Omega_m", {"Omega_m": omega_m}
    for given, other, operator in (("S8", "sigma_8", "/"), ("sigma_8", "S8", "*")):
        if given in named and other not in named and ("Omega_m" in formulas or given in free):
            formulas[other] = f"{given} {operator} sqrt({omega_m} / 0.3)"
    return formulas


def kind_of(name: str) -> Kind | None:
    """Return the kind of galaxies whose systematic a parameter's name suggests, if it suggests any."""
    for systematic in SYSTEMATICS:
        for nuisance in systematic.parameters:
            if re.fullmatch(nuisance.name + (r"(_\d+)?" if nuisance.per_bin else r"(_\w+)?"), name):
                return systematic.kind
    return None


def _advice_on_bins(name: str, samples: Samples) -> str | None:
    if kind_of(name) == LENS and LENS not in samples:
        return (
            "It is a lens bin's, and the data have shear alone. Name the lenses' statistics too, as in "
            'data.statistics = ["xip", "xim", "gammat", "wtheta"].'
        )
    for systematic in SYSTEMATICS:
        for stem in (each.name for each in systematic.parameters if each.per_bin):
            if re.fullmatch(rf"{stem}(_\d+)?", name) and (bins := len(samples.get(systematic.kind, ()))):
                return (
                    f"It has {counted(bins, BIN_NOUNS[systematic.kind])}, and so {stem}_1 to {stem}_{bins}."
                )
    return None


def _refuse_unknown(name: str, known: Collection[str], samples: Samples) -> InputError:
    meant = _OTHER_NAMES.get(name, name)
    advice = f"Did you mean '{meant}'?" if meant in known else suggest(name, known)
    owners = [f'"{key}"' for key, power in POWERS.items() if meant in power.parameters]
    if owners and meant not in known:
        advice = (
            f"{meant} needs model.power = {' or '.join(owners)}. Or remove it: parameters.{name} = false."
        )
    advice = _advice_on_bins(name, samples) or advice
    return InputError(f"parameters.{name}: the lensing model has no such one. {advice}")


def _check_ranges(parameters: Parameters, power: Power, samples: Samples, idle: Collection[str]) -> None:
    ranges = _RANGES | {name: (least, most) for name, (_, least, most) in power.parameters.items()}
    for systematic in (each for each in SYSTEMATICS if each.kind in samples):
        for nuisance in systematic.parameters:
            ranges |= dict.fromkeys(possible_names(nuisance, samples[systematic.kind]), nuisance.limits)
    for name in (name for name in parameters.tables if name not in idle):
        if name not in ranges:
            raise _refuse_unknown(name, ranges, samples)
        (low, high), (least, most) = extent(parameters, name), ranges[name]
        # Neutrinos may be massless.
        is_low = low < least if name in power.parameters else low <= least
        if is_low or high >= most:
            raise InputError(
                f"parameters.{name} reaches {low if is_low else high:g}, "
                f"but it must stay above {least:g} and below {most:g}."
            )


def _check_forms(named: Collection[str], power: Power) -> None:
    for group in ALTERNATIVES:
        given = [name for name in group if name in named]
        one, other = given[:2] if len(given) > 1 else group[:2]
        either = f"the lensing model needs either [parameters.{one}] or [parameters.{other}]"
        if len(given) > 1:
            raise InputError(
                f"{either}, not both: each follows from the other. Remove one, as in parameters.{one} = false."
            )
        if not given and one not in DEFAULTS:
            raise InputError(f"{either}, with min and max, or fixed.")
    if "A_s" in named and power.library != "camb":
        raise InputError(
            'parameters.A_s needs a spectrum from CAMB, such as model.power = "halofit". Or give sigma_8 instead.'
        )


def _check_effects(named: Collection[str], nuisances: Nuisances, samples: Samples) -> None:
    """A parameter that does nothing would quietly come back with its prior."""
    for systematic in nuisances.systematics:
        given = {
            nuisance.name: [
                name for name in possible_names(nuisance, samples[systematic.kind]) if name in named
            ]
            for nuisance in systematic.parameters
        }
        for nuisance in systematic.parameters:
            missing = [name for name in nuisances.names[nuisance.name] if name not in named]
            if missing and math.isnan(nuisance.default):
                raise InputError(
                    f"the lensing model needs the {systematic.title} of each {systematic.kind} bin. Give "
                    f"[parameters.{missing[0]}], with min and max, or fixed."
                )
            for name in given[nuisance.name]:
                if name not in nuisances.names[nuisance.name]:
                    raise InputError(
                        f"parameters.{name} does nothing, as each source sample has its own. "
                        f"Remove it: parameters.{name} = false."
                    )
                if nuisance.needs and not given[nuisance.needs]:
                    needed = " and ".join(dict.fromkeys(nuisances.names[nuisance.needs]))
                    raise InputError(f"parameters.{name} does nothing without {needed}. Give those too.")


def check_parameters(
    parameters: Parameters, power: Power, samples: Samples, idle: Collection[str] = ()
) -> None:
    """Raise InputError unless all parameters but the `idle` ones are those of a model with these bins."""
    _check_ranges(parameters, power, samples, idle)
    _check_forms(parameters.tables, power)
    nuisances = Nuisances.of(samples, parameters.tables)
    _check_effects(parameters.tables, nuisances, samples)
    centre = in_standard_form(held_values(parameters, power, nuisances) | fiducial_values(parameters))
    if cold_dark_matter(centre) <= 0:
        raise InputError(
            f"parameters.Omega_m = {centre['Omega_m']:g} must exceed Omega_b = {centre['Omega_b']:g}: "
            f"it counts baryons{' and neutrinos' if 'm_nu' in centre else ''} too."
        )


def fiducial_values(parameters: Parameters) -> dict[str, float]:
    """Return every free parameter at the truth, or where there is none at the prior's centre."""
    return dict(zip(parameters.free, parameters.fiducial.tolist(), strict=True))
