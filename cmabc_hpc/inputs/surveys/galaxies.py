"""The sources and the lenses of a study: from a table of n(z), the data's file, or the formula of ``[survey]``."""

from __future__ import annotations

import math

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.inputs.input_file import InputFile
from cmabc_hpc.inputs.study.survey_settings import MOST_BINS, SurveySettings
from cmabc_hpc.theory.galaxies import Galaxies
from cmabc_hpc.theory.layout import Redshifts

_SAMPLES = 4001
_HIGHEST_Z = 10


def _from_file(key: str, table: InputFile) -> Galaxies:
    from cmabc_hpc.inputs.surveys.redshifts import read_redshifts

    redshifts = read_redshifts(table)
    return from_table(redshifts.z, redshifts.density, f"survey.{key}: {table}")


def _from_data(key: str, redshifts: Redshifts, where: str) -> Galaxies:
    if not len(redshifts.z):
        raise InputError(f"{where} is missing. Give it in survey.{key}, a table of z and one column a bin.")
    return from_table(redshifts.z, redshifts.density, where)


def make_sources(survey: SurveySettings, redshifts: Redshifts | None) -> Galaxies:
    """Take n(z) from `survey.nz`, else from the data file, else from the survey's formula."""
    if survey.nz is not None:
        return _from_file("nz", survey.nz)
    if redshifts is not None:
        return _from_data("nz", redshifts, "the n(z) of data.observed")
    return from_formula(survey)


def make_lenses(survey: SurveySettings, redshifts: Redshifts | None) -> Galaxies:
    """Take n(z) from `survey.lens_nz`, else from the data file, else from the formula in `survey.lens_bins`."""
    if survey.lens_nz is not None:
        return _from_file("lens_nz", survey.lens_nz)
    if redshifts is not None:
        return _from_data("lens_nz", redshifts, "the lenses' n(z) of data.observed")
    if survey.lens_bins is None:
        raise InputError(
            "the data have statistics of lenses, and nothing gives their n(z). Give survey.lens_nz, a table of z "
            "and one column a bin, or survey.lens_bins, which cuts the survey's formula into bins."
        )
    return from_formula(survey, "lens_bins")


def _integral(density: Array, z: Array) -> Array:
    steps = (density[..., 1:] + density[..., :-1]) / 2 * np.diff(z)
    return np.concatenate([np.zeros((*density.shape[:-1], 1)), np.cumsum(steps, axis=-1)], axis=-1)


def from_formula(survey: SurveySettings, key: str = "bins") -> Galaxies:
    """Cut n(z) ~ z^alpha exp(-(z / z0)^beta) (Smail et al. 1994) into bins of photometric redshift."""
    z = np.linspace(survey.z_min, survey.z_max, _SAMPLES)
    density = z**survey.nz_alpha * np.exp(-((z / survey.nz_z0) ** survey.nz_beta))
    parent = _integral(density, z)
    if not parent[-1] > 0:
        raise InputError("survey: n(z) is zero between z_min and z_max. Check survey.nz_z0 and nz_beta.")
    if isinstance(bins := getattr(survey, key), int):
        inner = np.interp(np.arange(1, bins) / bins, parent / parent[-1], z)
        edges = np.array([-np.inf, *inner, np.inf])
    else:
        edges = np.array(bins)
    if survey.photo_z_scatter:
        gaps = (edges[:, None] - z) / (np.sqrt(2) * survey.photo_z_scatter * (1 + z))
        below = _integral(density * np.diff(np.vectorize(math.erf)(gaps), axis=0) / 2, z)
    else:
        limits = np.interp(edges, z, parent)[:, None]
        below = parent.clip(limits[:-1], limits[1:]) - limits[:-1]
    shares = below[:, -1] / parent[-1]
    if shares.min() < 1e-6:
        raise InputError(
            f"survey.{key}: bin {shares.argmin() + 1} holds no galaxies. "
            f"n(z) runs from z = {survey.z_min:g} to {survey.z_max:g}."
        )
    return Galaxies(z, below / below[:, -1:], shares)


def from_table(z: Array, density: Array, where: str) -> Galaxies:
    """Join the samples of each row of `density` with straight lines."""
    if len(z) < 3 or z[0] < 0 or np.any(np.diff(z) <= 0):
        raise InputError(
            f"{where}: z must come first, with three or more values that increase from 0 or above."
        )
    if len(density) > MOST_BINS:
        raise InputError(
            f"{where} has {len(density)} redshift bins; the most is {MOST_BINS}. Give one a column."
        )
    for index, row in enumerate(density):
        # Clustering redshifts dip a little below zero.
        if not row.max() > 0 or row.min() < -0.3 * row.max() or np.trapezoid(row, z) <= 0:
            raise InputError(f"{where}: n(z) of bin {index + 1} is zero or negative.")
    last = min(np.flatnonzero(density.any(axis=0))[-1] + 1, len(z) - 1)
    if z[last] > _HIGHEST_Z * 1.01:
        raise InputError(f"{where} has galaxies at z = {z[last]:g}; the model reaches z = {_HIGHEST_Z}.")
    fine = np.linspace(z[0], z[last], _SAMPLES)
    # Integrated on the table's own points too, so that a spike between two of the even ones still counts.
    both = np.union1d(fine, z[: last + 1])
    below = np.array([np.interp(fine, both, _integral(np.interp(both, z, row), both)) for row in density])
    return Galaxies(fine, below / below[:, -1:], below[:, -1] / below[:, -1].sum())
