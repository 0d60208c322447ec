"""What the covariances need from pyccl at the fiducial parameters, as cached tasks of the pool."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.emulation.disk_cache import Arrays, cached, entry_path
from cmabc_hpc.inputs.sources import make_sources
from cmabc_hpc.inputs.survey import SurveySettings
from cmabc_hpc.theory.binning import Binning
from cmabc_hpc.theory.halo_model import ssc_factor
from cmabc_hpc.theory.limber import with_alignments
from cmabc_hpc.theory.matter import CosmologyError
from cmabc_hpc.theory.parameters import PAPER_COSMOLOGY
from cmabc_hpc.theory.spectra import TASK_MEMORY, Theory, shear_spectra

if TYPE_CHECKING:
    from cmabc_hpc.parallel.pool import Pool


def unusable(values: Mapping[str, float], error: Exception) -> InputError:
    shown = ", ".join(f"{name} = {value:g}" for name, value in values.items())
    return InputError(
        f"pyccl cannot compute the fiducial cosmology ({shown}): {str(error).rstrip('.')}. "
        "Give each free parameter a `truth` where it can."
    )


def _spectra_task(theory: Theory, free: dict[str, float], curve_ell: Array) -> Arrays:
    values = theory.values(free)
    try:
        curve = shear_spectra(values, theory.sources, theory.z_max, theory.pairs[:1], curve_ell)[:, 0]
    except CosmologyError as error:
        raise unusable(values, error) from None
    return {"spectra": theory.spectra(free), "curve": curve}


def _ssc_task(theory: Theory, free: dict[str, float], intrinsic: bool, f_sky: float) -> Arrays:
    return {"factor": ssc_factor(theory, free, intrinsic=intrinsic, f_sky=f_sky)}


def _on_a_worker(pool: Pool, kind: str, task: Callable[..., Arrays], *arguments: Any) -> Arrays:
    def compute() -> Arrays:
        [(_, arrays)] = pool.map(task, arguments[-1:], *arguments[:-1], memory=TASK_MEMORY)
        return arrays

    return cached(entry_path(kind, task, arguments), compute)


def fiducial_spectra(
    theory: Theory, free: dict[str, float], curve_ell: Array, pool: Pool
) -> tuple[Array, Array]:
    """Return `Theory.spectra`, and the three parts of the first bin's spectrum at `curve_ell`."""
    arrays = _on_a_worker(pool, "spectra", _spectra_task, theory, free, curve_ell)
    return arrays["spectra"], arrays["curve"]


def halo_model_factor(
    theory: Theory, free: dict[str, float], intrinsic: bool, f_sky: float, pool: Pool
) -> Array:
    """Return F with Cov_SSC = F' F."""
    return _on_a_worker(pool, "ssc", _ssc_task, theory, free, intrinsic, f_sky)["factor"]


def relative_halo_model_ssc(survey: SurveySettings, binning: Binning, pool: Pool) -> Array:
    """Return Cov_SSC,ij / (C_i C_j) of lensing alone at the paper's cosmology, for a model that has none."""
    sources = make_sources(survey, None)
    if sources.bins > 1:
        raise InputError("this model has one redshift bin, but [survey] has several.")
    theory = Theory.of(PAPER_COSMOLOGY | {"A_IA": 0.0}, sources, float(sources.z[-1]), binning)
    spectra, _ = fiducial_spectra(theory, {}, np.array([100.0]), pool)
    factor = halo_model_factor(theory, {}, False, survey.f_sky, pool)
    factor = factor / with_alignments(theory.binned(spectra), 0.0, False)
    return factor.T @ factor
