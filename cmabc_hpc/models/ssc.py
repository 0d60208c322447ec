"""Super-sample covariance from the paper's fit or a user's table, and its sum with the Gaussian part."""

from __future__ import annotations

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.inputs.input_file import InputFile
from cmabc_hpc.inputs.study.schema import CovarianceSettings
from cmabc_hpc.stats.covariances import Covariance
from cmabc_hpc.theory.binning import Binning

#: The leading mode of 1e4 Cov_ij / (C_i C_j) in the paper, which takes it from Barreira et al. (2018).
PAPER_ELL = np.linspace(25, 4000, 10)
PAPER_MODE = np.array([0.955, 0.685, 0.812, 0.798, 0.689, 0.696, 0.626, 0.576, 0.575, 0.573])

_UNIT = 1e-4

#: A p x p matrix and its factors take about 2 GB at this size.
MOST_POINTS = 8000


def check_matrix_size(size: int) -> None:
    """Refuse a data vector whose full analytic covariance would not fit in memory."""
    if size > MOST_POINTS:
        raise InputError(
            f"the data vector has {size:,} points; a full analytic covariance can have {MOST_POINTS:,}. "
            "Use fewer multipoles or redshift bins."
        )


def needs_ssc(settings: CovarianceSettings) -> bool:
    """Whether mocks are to be drawn with a super-sample covariance."""
    if is_needed := "gaussian+ssc" in settings.truth and settings.simulations is None:
        settings.use("ssc_diagonal_excess")
    return is_needed


def tabulated_ssc(settings: CovarianceSettings, binning: Binning) -> Array | None:
    """Return Cov_ij / (C_i C_j) from the paper's fit or a table; None if the halo model is to give it."""
    check_matrix_size(len(binning.x))
    source = settings.ssc
    if source == "halo-model":
        return None
    shown = f'covariance.ssc = "{source}"'
    if not binning.is_spectral:
        raise InputError(f'{shown} is for spectra. For other statistics, set covariance.ssc = "halo-model".')
    if len(np.unique(binning.pairs)) > 1:
        raise InputError(f'{shown} is for one redshift bin. For several, set covariance.ssc = "halo-model".')
    ell, table = (
        _read(source) if isinstance(source, InputFile) else (PAPER_ELL, np.outer(PAPER_MODE, PAPER_MODE))
    )
    x = binning.x
    if x.min() < ell[0] * (1 - 1e-3) or x.max() > ell[-1] * (1 + 1e-3):
        raise InputError(
            f"{shown} covers ell = {ell[0]:g} to {ell[-1]:g}, but the data run from {x.min():g} to "
            f'{x.max():g}. covariance.ssc = "halo-model" serves any multipoles.'
        )
    # Linear interpolation along both axes keeps a positive semi-definite table so.
    spread = np.column_stack([np.interp(x, ell, unit) for unit in np.eye(len(ell))])
    return _UNIT * spread @ table @ spread.T


def _read(ref: InputFile) -> tuple[Array, Array]:
    """Read rows of ell_1, ell_2 and 1e4 Cov / (C_1 C_2). One triangle is enough."""
    from cmabc_hpc.inputs.formats.read import read_table

    rows = read_table(ref)
    where = f"covariance.ssc: {ref}"
    if rows.ndim != 2 or rows.shape[1] != 3:
        raise InputError(
            f"{where} must have three columns: ell_1, ell_2 and 1e4 Cov_SSC / (C_1 C_2). "
            "A whole covariance matrix goes in covariance.truth."
        )
    ell, index = np.unique(rows[:, :2], return_inverse=True)
    index = index.reshape(-1, 2)
    if len(np.unique(index, axis=0)) < len(index):
        raise InputError(
            f"{where} gives a pair of multipoles twice in its first two columns. Keep one row for each, with "
            "the value last."
        )
    if len(rows) < len(ell) * (len(ell) + 1) // 2:
        raise InputError(
            f"{where} has {len(rows)} rows, too few for every pair of its {len(ell)} multipoles."
        )
    table = np.full((len(ell), len(ell)), np.nan)
    table[index[:, 0], index[:, 1]] = rows[:, 2]
    table = np.where(np.isnan(table), table.T, table)
    if np.isnan(table).any():
        i, j = np.argwhere(np.isnan(table))[0]
        raise InputError(f"{where} has no row for ell_1 = {ell[i]:g}, ell_2 = {ell[j]:g}. Give every pair.")
    if (gaps := np.abs(table - table.T)).max() > 1e-3 * np.abs(table).max():
        i, j = np.unravel_index(gaps.argmax(), gaps.shape)
        raise InputError(
            f"{where} is not symmetric: it has {table[i, j]:g} at ell = ({ell[i]:g}, {ell[j]:g}) and "
            f"{table[j, i]:g} the other way round. Make them equal, or give one triangle."
        )
    return ell, (table + table.T) / 2


def add_ssc(gaussian: Covariance, ssc: Array, settings: CovarianceSettings) -> Covariance:
    """Return Cov_G + Cov_SSC,ij (1 + d delta_ij), or raise InputError if nothing can be drawn from it."""
    total = gaussian.matrix() + (ssc + ssc.T) / 2 + np.diag(settings.ssc_diagonal_excess * np.diag(ssc))
    if isinstance(settings.ssc, InputFile):
        scale = np.sqrt(gaussian.variances + np.abs(np.diag(ssc)))
        eigenvalues = np.linalg.eigvalsh(total / np.outer(scale, scale))
        if eigenvalues[0] < -1e-10 * eigenvalues[-1]:
            raise InputError(
                f"covariance.ssc: the Gaussian covariance plus the table {settings.ssc} is not positive "
                f"semi-definite (the eigenvalues of its correlation matrix run from {eigenvalues[0]:.3g} to "
                f"{eigenvalues[-1]:.3g}), so no mock can be drawn from it. Tables read off a figure are "
                "often so. Keep only its leading modes, raise covariance.ssc_diagonal_excess, "
                'or use "halo-model".'
            )
    return Covariance(total)
