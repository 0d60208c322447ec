"""The physics of a lensing study: its ``[model]`` table, its galaxies and its fiducial universe."""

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
from cmabc_hpc.inputs.surveys.galaxies import make_lenses, make_sources
from cmabc_hpc.stats.parameters import FROM_MODEL, Parameters
from cmabc_hpc.theory.galaxies import Galaxies
from cmabc_hpc.theory.matter.power import POWERS, Power
from cmabc_hpc.theory.nuisances import Nuisances, Samples
from cmabc_hpc.theory.parameters import (
    check_parameters,
    derived_formulas,
    extent,
    fiducial_values,
    held_values,
    kind_of,
)
from cmabc_hpc.theory.spectra import Clustering, Probes
from cmabc_hpc.theory.statistics import STATISTICS
from cmabc_hpc.theory.systematics.alignments import AMPLITUDE, TORQUE
from cmabc_hpc.theory.systematics.redshifts import LENS_SHIFT, SHIFT, STRETCH
from cmabc_hpc.theory.tracers import LENS, SOURCE, Kind

#: The shells need not reach so small a share of a stretched bin.
_NEGLIGIBLE_TAIL = 1e-6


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
    clustering: Clustering = "limber"
    #: The SD of a normal prior on each lens bin's point mass, in 1e13 M_sun / h. It joins the noise of gamma_t.
    point_masses: float | None = setting(None, above=0)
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
        formulas = derived_formulas(parameters, self.make_power())
        named = parameters.tables.keys()
        # Without the emulator, each sample's sigma_8 would cost another run of CAMB.
        if "A_s" in named and named.isdisjoint(("sigma_8", "S8")) and self.emulator:
            formulas["sigma_8"] = FROM_MODEL
            if "Omega_m" in {*named, *formulas}:
                formulas["S8"] = "sigma_8 * sqrt(Omega_m / 0.3)"
        return formulas


def _deepest_redshift(parameters: Parameters, kind: Kind, galaxies: Galaxies) -> float:
    """Return the redshift of the farthest galaxy at any shift and stretch. No shift may hide most of a bin."""
    deepest = end = float(galaxies.z[-1])
    for number, (below, mean) in enumerate(zip(galaxies.below, galaxies.mean_z, strict=True), 1):
        name = f"{(LENS_SHIFT if kind == LENS else SHIFT).name}_{number}"
        lowest, highest = extent(parameters, name)
        if np.interp(-lowest, galaxies.z, below) > 0.5:
            raise InputError(f"parameters.{name} = {lowest:g} would move most of that bin below z = 0.")
        stretch = extent(parameters, f"{STRETCH.name}_{number}", 1.0)[1] if kind == LENS else 1.0
        own_end = galaxies.z[np.argmax(below > 1 - _NEGLIGIBLE_TAIL)]
        deepest = max(deepest, end + highest, float(mean + stretch * (own_end - mean)) + highest)
    return deepest


def _kinds(study: Study, data: Data) -> set[Kind]:
    names = study.data.statistics if data.layout is None else set(data.layout.statistic)
    return {kind for name in names for kind in STATISTICS[name].kinds} or {SOURCE}


def _galaxies(study: Study, data: Data) -> tuple[dict[Kind, Galaxies], Samples]:
    """Return the kinds of galaxies that the data have, and the sample of each of their bins."""
    galaxies, samples, kinds = {}, {}, _kinds(study, data)
    for kind, make, redshifts in ((SOURCE, make_sources, data.redshifts), (LENS, make_lenses, data.lenses)):
        if kind in kinds:
            galaxies[kind] = own = make(study.survey, redshifts)
            names = tuple(
                sample.name for sample in (redshifts.samples if redshifts else ()) for _ in sample.bins
            )
            samples[kind] = names if len(names) == own.bins else ("",) * own.bins
    return galaxies, samples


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
    galaxies, samples = _galaxies(study, data or Data())
    # A study that extends another, and reads fewer statistics, keeps the parameters of all.
    idle = [name for name in parameters.tables if kind_of(name) not in (None, *galaxies)]
    check_parameters(parameters, power, samples, idle if study.data.statistics else ())
    nuisances = Nuisances.of(samples, parameters.tables)
    probes = Probes(
        power,
        held_values(parameters, power, nuisances),
        galaxies,
        nuisances,
        max(_deepest_redshift(parameters, kind, own) for kind, own in galaxies.items()),
        settings.alignment_constant or power.alignment_constant,
        intrinsic=settings.alignments != "GI",
        clustering=settings.clustering if LENS in galaxies else "limber",
    )
    if probes.has_tatt and not probes.intrinsic:
        raise InputError('TATT alignments (A_2, b_TA) have the II term. Set model.alignments = "GI+II".')
    if probes.has_tatt and find_spec("fastpt") is None:
        raise InputError(
            "TATT alignments (A_2, b_TA) need FAST-PT, which is an extra. Install it: pip install fast-pt"
        )
    return probes


def alignment_amplitudes(probes: Probes) -> list[str]:
    """Return the parameters that, all at 0, turn the alignments off."""
    names = probes.nuisances.names
    return list(dict.fromkeys(name for each in (AMPLITUDE, TORQUE) for name in names.get(each.name, ())))


def check_lensing(study: Study, data: Data | None = None) -> Galaxies:
    """Return the sources, or raise InputError unless the study has a valid lensing model."""
    return make_probes(study, data).galaxies[SOURCE]


def fiducial_cosmology(study: Study, data: Data | None = None) -> dict[str, float]:
    """Return all but the alignments' parameters in standard form, at the truth or else the prior's centre."""
    probes = make_probes(study, data)
    aligning = {name for name, _, systematic in probes.nuisances.parameters() if systematic.is_alignment}
    values = probes.values(fiducial_values(study.parameters))
    return {name: value for name, value in values.items() if name not in aligning}


def source_distributions(study: Study, data: Data | None = None) -> tuple[Array, Array]:
    """Return z, and the (bins, len(z)) normalised n(z) with their fiducial shifts."""
    probes, values = make_probes(study, data), fiducial_cosmology(study, data)
    sources, shifts = probes.galaxies[SOURCE], [values[name] for name in probes.nuisances.names[SHIFT.name]]
    z, density = sources.z + shifts[0], sources.density
    if len(set(shifts)) > 1:
        z = np.linspace(sources.z[0] + min(shifts), sources.z[-1] + max(shifts), len(z))
        density = np.array(
            [np.interp(z - dz, sources.z, row, 0, 0) for dz, row in zip(shifts, density, strict=True)]
        )
    seen = z >= 0
    return z[seen], np.array([row[seen] / np.trapezoid(row[seen], z[seen]) for row in density])
