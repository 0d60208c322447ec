"""The physics of a lensing study: its ``[model]`` table, its sources and its fiducial universe."""

from __future__ import annotations

from dataclasses import dataclass, replace
from importlib.util import find_spec
from typing import Literal

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.core.settings import setting
from cmabc_hpc.core.words import suggest
from cmabc_hpc.inputs.data import Data
from cmabc_hpc.inputs.study.schema import ModelSettings, Study
from cmabc_hpc.inputs.surveys.galaxies import make_sources
from cmabc_hpc.stats.parameters import Parameters
from cmabc_hpc.theory.galaxies import Galaxies
from cmabc_hpc.theory.matter.power import POWERS, Power
from cmabc_hpc.theory.nuisances import Nuisances
from cmabc_hpc.theory.parameters import (
    check_parameters,
    derived_formulas,
    extent,
    fiducial_values,
    held_values,
)
from cmabc_hpc.theory.spectra import Probes
from cmabc_hpc.theory.systematics.alignments import AMPLITUDE
from cmabc_hpc.theory.systematics.redshifts import SHIFT


@dataclass(frozen=True, kw_only=True)
class LensingSettings(ModelSettings):
    """The ``[model]`` table of kind "lensing"."""

    power: str = "eisenstein-hu"
    #: For CAMB: how the mass is shared among three neutrinos, and where P becomes a power law, in 1/Mpc.
    neutrinos: Literal["single", "degenerate", "normal", "inverted"] = "single"
    k_max: float = setting(10.0, at_least=5, at_most=500)
    #: Unset means "GI+II", but "GI" in the paper's own model: released studies rely on that.
    alignments: Literal["GI", "GI+II"] | None = None
    #: C_1 rho_crit. Unset means that of the power spectrum.
    alignment_constant: float | None = setting(None, above=0, below=1)
    emulator: bool = True

    def __post_init__(self) -> None:
        if self.power not in POWERS:
            raise InputError(f"model.power = '{self.power}' is not valid. {suggest(self.power, POWERS)}")

    def make_power(self) -> Power:
        """Return the matter power spectrum that these settings choose."""
        power = POWERS[self.power]
        return replace(power, **{key: getattr(self, key) for key in vars(power) if key in vars(self)})

    def derived(self, parameters: Parameters) -> dict[str, str]:
        """Return the formulas of the usual parameters that follow from the study's own."""
        return derived_formulas(parameters, self.make_power())


def _deepest_redshift(parameters: Parameters, sources: Galaxies, nuisances: Nuisances) -> float:
    """Return the redshift of the farthest source under the largest shift, which must leave most in view."""
    shifts = nuisances.names[SHIFT.name]
    for name, below in zip(shifts, sources.below, strict=True):
        if np.interp(-(lowest := extent(parameters, name)[0]), sources.z, below) > 0.5:
            raise InputError(f"parameters.{name} = {lowest:g} would move most of that bin below z = 0.")
    return float(sources.z[-1]) + max(0, *(extent(parameters, name)[1] for name in shifts))


def _sample_of_each_bin(data: Data | None, bins: int) -> tuple[str, ...]:
    samples = () if data is None or data.redshifts is None else data.redshifts.samples
    names = tuple(sample.name for sample in samples for _ in sample.bins)
    return names if len(names) == bins else ("",) * bins


def make_probes(study: Study, data: Data | None) -> Probes:
    """Return the study's physics, with the II term unless it names "GI", or raise InputError."""
    settings, parameters = study.model, study.parameters
    if not isinstance(settings, LensingSettings):
        raise InputError(f'this needs model.kind = "lensing", not "{settings.kind}".')
    power = settings.make_power()
    if power.library == "camb" and find_spec("camb") is None:
        raise InputError(
            f'model.power = "{settings.power}" needs CAMB, which is an extra. Install it: pip install camb'
        )
    if study.data.published_at and study.data.observed is None and study.survey.nz is None:
        raise InputError(
            f"{study.name} needs its survey's file: add --set data.observed=FILE. "
            f"It is published at {study.data.published_at}"
        )
    sources = make_sources(study.survey, None if data is None else data.redshifts)
    samples = _sample_of_each_bin(data, sources.bins)
    check_parameters(parameters, power, samples)
    nuisances = Nuisances.of(samples, parameters.tables)
    return Probes(
        power,
        held_values(parameters, power, nuisances),
        sources,
        nuisances,
        _deepest_redshift(parameters, sources, nuisances),
        settings.alignment_constant or power.alignment_constant,
        intrinsic=settings.alignments != "GI",
    )


def alignment_amplitudes(probes: Probes) -> list[str]:
    """Return the parameters that, all at 0, turn the alignments off."""
    return list(dict.fromkeys(probes.nuisances.names[AMPLITUDE.name]))


def check_lensing(study: Study, data: Data | None = None) -> Galaxies:
    """Return the sources, or raise InputError unless the study has a valid lensing model."""
    return make_probes(study, data).sources


def fiducial_cosmology(study: Study, data: Data | None = None) -> dict[str, float]:
    """Return all but the alignments' parameters in standard form, at the truth or else the prior's centre."""
    probes = make_probes(study, data)
    aligning = {name for name, _, systematic in probes.nuisances.parameters() if systematic.is_alignment}
    values = probes.values(fiducial_values(study.parameters))
    return {name: value for name, value in values.items() if name not in aligning}


def source_distributions(study: Study, data: Data | None = None) -> tuple[Array, Array]:
    """Return z, and the (bins, len(z)) normalised n(z) with their fiducial shifts."""
    probes, values = make_probes(study, data), fiducial_cosmology(study, data)
    sources, shifts = probes.sources, [values[name] for name in probes.nuisances.names[SHIFT.name]]
    z, density = sources.z + shifts[0], sources.density
    if len(set(shifts)) > 1:
        z = np.linspace(sources.z[0] + min(shifts), sources.z[-1] + max(shifts), len(z))
        density = np.array(
            [np.interp(z - dz, sources.z, row, 0, 0) for dz, row in zip(shifts, density, strict=True)]
        )
    seen = z >= 0
    return z[seen], np.array([row[seen] / np.trapezoid(row[seen], z[seen]) for row in density])
