"""What the covariances need of the fiducial parameters, by direct calls that are cached tasks of the pool."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.emulation.disk_cache import Arrays, cached, entry_path
from cmabc_hpc.theory.covariance.halo_model import ssc_factor
from cmabc_hpc.theory.data_vector import Theory
from cmabc_hpc.theory.matter.eisenstein_hu import EisensteinHu
from cmabc_hpc.theory.matter.tables import CosmologyError
from cmabc_hpc.theory.nuisances import Nuisances
from cmabc_hpc.theory.parameters import PAPER_COSMOLOGY
from cmabc_hpc.theory.spectra import TASK_MEMORY, Probes
from cmabc_hpc.theory.tracers import SOURCE

if TYPE_CHECKING:
    from cmabc_hpc.parallel.pool import Pool
    from cmabc_hpc.theory.binning import Binning
    from cmabc_hpc.theory.galaxies import Galaxies


def checked_spectra(probes: Probes, free: Mapping[str, float], pairs: Array, ell: Array) -> Array:
    """Return `Probes.spectra`, or raise InputError."""
    try:
        return probes.spectra(free, pairs, ell)
    except CosmologyError as error:
        shown = ", ".join(
            f"{name} = {value:g}" for name, value in probes.cosmology(probes.values(free)).items()
        )
        raise InputError(
            f"{probes.power.name} cannot compute the fiducial cosmology ({shown}): {str(error).rstrip('.')}. "
            "Give each free parameter a `truth` where it can."
        ) from None


def _spectra_task(theory: Theory, free: Mapping[str, float], curve_ell: Array) -> Arrays:
    return {
        "spectra": checked_spectra(theory.probes.in_limber, free, theory.pairs, theory.ell),
        "vector": theory.vector(free),
        "curve": checked_spectra(theory.probes, free, theory.pairs[:1], curve_ell)[0],
    }


def _ssc_task(theory: Theory, free: Mapping[str, float], f_sky: float) -> Arrays:
    return {"factor": ssc_factor(theory, free, f_sky)}


def on_a_worker(pool: Pool, kind: str, task: Callable[..., Arrays], *arguments: Any) -> Arrays:
    """Return what `task` gives for the arguments, from the cache if it is there."""

    def compute() -> Arrays:
        [(_, arrays)] = pool.map(task, arguments[-1:], *arguments[:-1], memory=TASK_MEMORY)
        return arrays

    return cached(entry_path(kind, task, arguments), compute)


def fiducial_spectra(
    theory: Theory, free: Mapping[str, float], curve_ell: Array, pool: Pool
) -> tuple[Array, Array, Array]:
    """Return Limber's (pairs, ell) spectra of all pairs, the data vector, and the first spectrum at `curve_ell`."""
    arrays = on_a_worker(pool, "spectra", _spectra_task, theory, free, curve_ell)
    return arrays["spectra"], arrays["vector"], arrays["curve"]


def halo_model_factor(theory: Theory, free: Mapping[str, float], f_sky: float, pool: Pool) -> Array:
    """Return F with Cov_SSC = F' F."""
    return on_a_worker(pool, "ssc", _ssc_task, theory, free, f_sky)["factor"]


def relative_halo_model_ssc(sources: Galaxies, binning: Binning, f_sky: float, pool: Pool) -> Array:
    """Return Cov_SSC,ij / (C_i C_j) of lensing alone at the paper's cosmology, for a model that has none."""
    power, nuisances = EisensteinHu(), Nuisances.of({SOURCE: ("",)}, ())
    held = PAPER_COSMOLOGY | {name: 0.0 for name, _, _ in nuisances.parameters()}
    probes = Probes(
        power, held, {SOURCE: sources}, nuisances, float(sources.z[-1]), power.alignment_constant, False
    )
    theory = Theory.of(probes, binning)
    _, vector, _ = fiducial_spectra(theory, {}, np.array([100.0]), pool)
    factor = halo_model_factor(theory, {}, f_sky, pool) / vector
    return factor.T @ factor
