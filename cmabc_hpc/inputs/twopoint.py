"""Reads shear spectra from a CosmoSIS "twopoint" FITS file."""

from __future__ import annotations

import itertools
from pathlib import Path
from typing import Any

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.inputs import spectra
from cmabc_hpc.inputs.binary import open_fits, read_hdu
from cmabc_hpc.inputs.contents import listing
from cmabc_hpc.inputs.data import Data
from cmabc_hpc.theory.layout import Redshifts

#: Galaxy shear, E mode, Fourier space.
_SHEAR = "GEF"
#: The extension in which KiDS releases band powers. Nothing else in such a file tells them from C_ell.
_KIDS_BAND_POWERS = "PEEE"
#: KiDS marks its COSEBIs as Fourier-space shear too.
_COSEBIS = ("EN", "BN")


def _column(hdu: Any, name: str, source: str) -> Array:
    if name not in map(str.upper, hdu.columns.names):
        raise InputError(f"{source}: the extension {hdu.name} has no column {name}.")
    return np.array(hdu.data[name], float)


def _shear_extension(hdus: Any, member: str | None, source: str) -> Any:
    tables = [hdu for hdu in hdus if hdu.header.get("2PTDATA")]
    if member:
        names = [hdu.name for hdu in tables]
        tables = [hdu for hdu in tables if hdu.name.upper() == member.upper()]
        if not tables:
            raise InputError(f"{source} has no two-point extension '{member}'. It has {listing(names)}.")
    kinds = {hdu.name: (hdu.header.get("QUANT1", ""), hdu.header.get("QUANT2", "")) for hdu in tables}
    real = [name for name, kind in kinds.items() if kind[0].endswith("R") or name.upper() in _COSEBIS]
    shear = [hdu for hdu in tables if kinds[hdu.name] == (_SHEAR, _SHEAR) and hdu.name not in real]
    if len(shear) > 1:
        raise InputError(
            f"{source} has several shear spectra: {listing([hdu.name for hdu in shear])}. Add one, such as "
            f"':{shear[0].name}', to the file's name in the study."
        )
    if not shear and real:
        raise InputError(f"{source} {spectra.REAL_SPACE % listing(real)}")
    if not shear:
        raise InputError(
            f"{source}: {listing(list(kinds))} is no E-mode shear spectrum, which has QUANT1 = QUANT2 = "
            "'GEF'."
        )
    return shear[0]


def _redshifts(hdus: Any, table: Any, source: str) -> Redshifts:
    kernel = table.header.get("KERNEL_1", "")
    if kernel != table.header.get("KERNEL_2"):
        raise InputError(f"{source}: {table.name} crosses two source samples, and only one can be modelled.")
    found = [hdu for hdu in hdus if hdu.name.upper() in (kernel.upper(), f"NZ_{kernel.upper()}")]
    if not found:
        raise InputError(f"{source} lacks the n(z) extension '{kernel}' that {table.name} refers to.")
    columns = set(map(str.upper, found[0].columns.names))
    names = list(itertools.takewhile(columns.__contains__, (f"BIN{number}" for number in itertools.count(1))))
    z = _column(found[0], "Z_MID", source)
    return spectra.gather_redshifts(
        {name: (z, _column(found[0], name, source)) for name in names or ["BIN1"]}, source
    )


def _covariance(hdus: Any, table: Any, source: str) -> Array | None:
    """The spectrum's own block: the header's NAME_i and STRT_i say where it starts."""
    for hdu in hdus:
        if not hdu.header.get("COVDATA"):
            continue
        for key in hdu.header["NAME_*"]:
            if str(hdu.header[key]).upper() == table.name.upper():
                start = int(hdu.header[key.replace("NAME", "STRT")])
                block = slice(start, start + len(table.data))
                matrix = np.array(read_hdu(hdu, source)[block, block], float)
                if matrix.shape != (len(table.data),) * 2:
                    raise InputError(f"{source}: {hdu.name} is too small to hold the block of {table.name}.")
                return matrix
    return None


def read_twopoint(path: Path, member: str | None, quantity: str, source: str) -> Data:
    with open_fits(path) as hdus:
        table = _shear_extension(hdus, member, source)
        if not len(read_hdu(table, source)):
            raise InputError(f"{source}: the extension {table.name} has no rows.")
        ell, values = _column(table, "ANG", source), _column(table, "VALUE", source)
        pairs = np.column_stack([_column(table, name, source) for name in ("BIN1", "BIN2")]).astype(int) - 1
        has_edges = {"ANGLEMIN", "ANGLEMAX"} <= set(map(str.upper, table.columns.names))
        lower, upper = spectra.infer_edges(ell, pairs, source)
        if has_edges:
            lower, upper = _column(table, "ANGLEMIN", source), _column(table, "ANGLEMAX", source)
        redshifts, covariance = _redshifts(hdus, table, source), _covariance(hdus, table, source)
    bins = len(redshifts.density)
    if pairs.min() < 0 or pairs.max() >= bins:
        raise InputError(
            f"{source}: BIN1 and BIN2 of {table.name} must count from 1 to {bins}, as its n(z) do."
        )

    if quantity == "auto" and table.name.upper() != _KIDS_BAND_POWERS:
        spectra.check_is_cl(ell, values, source)
        quantity = "cl"
    edges = list(zip(lower, upper, strict=True))
    if quantity != "cl":
        reading = "means of ell^2 C_ell over ln(ell) in each band"
        of_band = {band: spectra.band_power(spectra.top_hat(*band, 0, source)) for band in set(edges)}
        windows = [of_band[band] for band in edges]
    elif has_edges:
        reading = "means of C_ell over the modes of each band"
        of_band = {band: spectra.top_hat(*band, 2, source) for band in set(edges)}
        windows = [of_band[band] for band in edges]
    else:
        reading = "C_ell at each given ell"
        windows = [spectra.sampled(centre) for centre in ell]
    note = f"{path.name}: read {len(values)} points of {table.name} in {bins} redshift bins, as {reading}."
    bands = spectra.gather_bands(pairs, windows, lower, upper, source)
    return spectra.survey_data(ell, values, bands, redshifts, covariance, note)
