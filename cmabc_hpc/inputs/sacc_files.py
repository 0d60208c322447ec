"""Reads shear spectra from a SACC file, FITS or HDF5, through the `sacc` library."""

from __future__ import annotations

import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.inputs import spectra
from cmabc_hpc.inputs.contents import listing
from cmabc_hpc.inputs.data import Data
from cmabc_hpc.inputs.formats import Format


def _shear_rows(file: Any, member: str | None, source: str) -> list[int]:
    def is_shear(point: Any) -> bool:
        if member or point.data_type != "cl_ee":
            return bool(point.data_type == (member or "galaxy_shear_cl_ee"))
        # The bare type also serves for CMB polarisation, which has no n(z).
        return all(hasattr(file.tracers[name], "nz") for name in point.tracers)

    rows = [index for index, point in enumerate(file.data) if is_shear(point)]
    kinds = sorted({file.data[row].data_type for row in rows} or file.get_data_types())
    if len(kinds) == 1 and kinds[0].endswith("cl_ee") and rows:
        return rows
    if len(kinds) > 1 and rows:
        raise InputError(
            f"{source} has shear spectra of two types. Add ':{kinds[0]}' or ':{kinds[1]}' to its name."
        )
    real = [kind for kind in kinds if re.search(r"(^|_)(xi|cosebi)(_|$)", kind)]
    if real and (rows or not member):
        raise InputError(f"{source} {spectra.REAL_SPACE % listing(real)}")
    wanted = f"of the type '{member}'" if member else "(galaxy_shear_cl_ee or cl_ee)"
    raise InputError(
        f"{source} has no E-mode shear spectrum {wanted}. It has {listing(file.get_data_types())}."
    )


def _natural_order(name: str) -> list[int | str]:
    return [int(part) if index % 2 else part for index, part in enumerate(re.split(r"(\d+)", name))]


def _window(point: Any, edges: tuple[float, float], quantity: str, source: str) -> spectra.Window:
    import sacc

    stored = point.tags.get("window")
    if isinstance(stored, sacc.BandpowerWindow):
        # These weights already say what the value is.
        return spectra.Window(stored.values, stored.weight[:, int(point.tags["window_ind"])])
    if isinstance(stored, sacc.Window):
        weights = stored.weight * (np.gradient(stored.values.astype(float)) if len(stored.values) > 1 else 1)
        window = spectra.Window(stored.values, weights / weights.sum())
    elif isinstance(stored, sacc.TopHatWindow):
        window = spectra.top_hat(*edges, 0 if isinstance(stored, sacc.LogTopHatWindow) else 1, source)
    elif quantity == "band-power":
        window = spectra.top_hat(*edges, 0, source)
    else:
        window = spectra.sampled(float(point.tags["ell"]))
    return spectra.band_power(window) if quantity == "band-power" else window


def _covariance(file: Any, rows: list[int]) -> Array | None:
    import sacc

    if not file.has_covariance():
        return None
    if isinstance(file.covariance, sacc.covariance.DiagonalCovariance):
        return np.array(file.covariance.diag, float)[rows]
    return np.array(file.covariance.dense[np.ix_(rows, rows)], float)


def read_sacc(path: Path, kind: Format, member: str | None, quantity: str, source: str) -> Data:
    """Points keep the file's order. Redshift bins follow the names of their tracers, with 2 before 10."""
    import sacc

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        file = (sacc.Sacc.load_fits if kind == "fits" else sacc.Sacc.load_hdf5)(str(path))
    rows = _shear_rows(file, member, source)
    points = [file.data[row] for row in rows]
    names = sorted({name for point in points for name in point.tracers}, key=_natural_order)
    tracers = {name: file.tracers[name] for name in names}
    for name, tracer in tracers.items():
        if not hasattr(tracer, "nz"):
            raise InputError(f"{source}: the tracer '{name}' has no n(z). Save it as an 'NZ' tracer.")
    curves = {
        name: (np.array(tracer.z, float), np.array(tracer.nz, float)) for name, tracer in tracers.items()
    }
    pairs = np.array([[names.index(name) for name in point.tracers] for point in points])
    ell = np.array([point.tags["ell"] for point in points], float)
    values = np.array([point.value for point in points], float)

    lower, upper = spectra.infer_edges(ell, pairs, source)
    stored = [point.tags.get("window") for point in points]
    for index, window in enumerate(stored):
        if isinstance(window, sacc.TopHatWindow):
            lower[index], upper[index] = window.min, window.max
    if all(isinstance(window, sacc.BandpowerWindow) for window in stored):
        reading = "with the file's band windows"
    else:
        reading = "as means of ell^2 C_ell" if quantity == "band-power" else "as C_ell"
        if quantity == "auto":
            spectra.check_is_cl(ell, values, source)
    windows = [_window(point, (lower[i], upper[i]), quantity, source) for i, point in enumerate(points)]
    bands = spectra.gather_bands(pairs, windows, lower, upper, source)
    note = f"{path.name}: read {len(rows)} points of {points[0].data_type} {reading}; the redshift bins are "
    redshifts = spectra.gather_redshifts(curves, source)
    return spectra.survey_data(
        ell, values, bands, redshifts, _covariance(file, rows), f"{note}{listing(names)}."
    )
