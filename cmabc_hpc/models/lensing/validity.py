"""Warnings that a study takes the matter power spectrum beyond where it holds."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from cmabc_hpc.core.notes import Note
from cmabc_hpc.emulation.disk_cache import Arrays
from cmabc_hpc.models.lensing.fiducial import on_a_worker
from cmabc_hpc.stats.covariances import Covariance
from cmabc_hpc.stats.parameters import Parameters
from cmabc_hpc.theory.data_vector import Theory
from cmabc_hpc.theory.matter.camb_power import Camb
from cmabc_hpc.theory.matter.power import Power
from cmabc_hpc.theory.parameters import extent

if TYPE_CHECKING:
    from cmabc_hpc.parallel.pool import Pool

#: The range to which HMcode was fitted, and a wider one that holds the priors of published analyses.
_FITTED = {
    "log_T_AGN": ((7.6, 8.0), (7.0, 8.6)),
    "A_bary": ((2.0, 4.0), (1.0, 5.0)),
}

#: The least sum of masses, in eV, that the measured splittings allow. Published priors start a little lower.
_LEAST_MASS, _MASS_MARGIN = {"normal": 0.059, "inverted": 0.1}, 0.9

#: The most, as sqrt(delta chi^2), that the power law beyond k_max may cost. The emulator has the same limit.
_LARGE_ERROR = 0.3

#: It is checked against a k_max this many times higher, which takes CAMB three times as long or more.
_FURTHER, _HIGHEST_K_MAX = 5, 500

#: So that is done only if this change of the power law's slope would matter. At 5 k_max it makes P three times
#: higher, which is what feedback does in HMcode 2020; halofit and HMcode 2016 bend a quarter as much.
_SLOPE_ERROR = 0.7


def range_warnings(parameters: Parameters, power: Power) -> Iterator[Note]:
    """Warn of feedback far outside HMcode's fit, and of neutrinos that are too light for their hierarchy."""
    for name, (fitted, (least, most)) in _FITTED.items():
        low, high = extent(parameters, name, fitted[0])
        if low < least or high > most:
            yield Note.warning(
                f"parameters.{name} reaches {low if low < least else high:g}, but HMcode was fitted to "
                f"{fitted[0]:g} to {fitted[1]:g}, so its spectrum there is a guess. "
                f"Stay within {least:g} to {most:g}."
            )
    if isinstance(power, Camb) and (needed := _LEAST_MASS.get(power.neutrinos)):
        lightest = extent(parameters, "m_nu", power.parameters["m_nu"][0])[0]
        if lightest < _MASS_MARGIN * needed:
            yield Note.warning(
                f'model.neutrinos = "{power.neutrinos}" needs m_nu of at least {needed:g} eV, but it reaches '
                f'{lightest:g}, where CAMB ignores the hierarchy. Raise m_nu, or use "degenerate".'
            )


def _with_steeper_tail(theory: Theory, free: Mapping[str, float]) -> Arrays:
    probes = theory.probes
    matter = probes.power.matter(probes.cosmology(probes.values(free)), probes.reach)
    table, raised = matter.power, matter.power.ln_power.copy()
    raised[:, -1] += _SLOPE_ERROR * (table.ln_k[-1] - table.ln_k[-2])
    other = replace(matter, power=replace(table, ln_power=raised))
    return {"change": theory.vector(free, other) - theory.vector(free, matter)}


def _further(power: Camb) -> Camb:
    return replace(power, k_max=min(_FURTHER * power.k_max, _HIGHEST_K_MAX))


def _with_higher_k_max(theory: Theory, free: Mapping[str, float]) -> Arrays:
    assert isinstance(theory.probes.power, Camb)
    here = theory.vector(free)
    further = replace(theory, probes=replace(theory.probes, power=_further(theory.probes.power)))
    return {"change": further.vector(free) - here}


def k_max_warnings(
    theory: Theory, free: Mapping[str, float], errors: Callable[[], Covariance], pool: Pool
) -> Iterator[Note]:
    """Warn if data with these `errors` can tell the power law beyond k_max from CAMB's own spectrum, at `free`."""
    if not isinstance(power := theory.probes.power, Camb):
        return
    covariance = errors()
    for kind, task in (("tail", _with_steeper_tail), ("k-max", _with_higher_k_max)):
        change = on_a_worker(pool, kind, task, theory, free)["change"]
        if (
            not np.isfinite(change).all()
            or (sigma := np.linalg.norm(covariance.whiten(change))) <= _LARGE_ERROR
        ):
            return
    yield Note.warning(
        f"model.k_max = {power.k_max:g} is too low for these data: the model is {sigma:.2f} sigma from that with "
        f"k_max = {_further(power).k_max:g}. Raise it to that, or cut the smallest scales."
    )
