"""Opens a SACC file, FITS or HDF5, and has the `sacc` library build it from its tables.

The library's own loaders go by the file's name, lock HDF5 files, and import a package for every kind of tracer
in the file, whether it is used or not.
"""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import Any

from cmabc_hpc.core.errors import InputError
from cmabc_hpc.inputs.formats.detect import Format, open_bytes
from cmabc_hpc.inputs.formats.fits import open_fits

#: The newest versions of the two formats that this reader knows.
_VERSIONS = {"fits": 2, "hdf5": 1}


def _fits_tables(path: Path) -> tuple[int, list[Any], Any]:
    from astropy.table import Table
    from sacc.covariance import BaseCovariance

    with open_fits(path) as hdus:
        # The first version kept the covariance in an image or a table of this name.
        old = [hdu for hdu in hdus[1:] if hdu.name.lower() == "covariance"]
        tables = [Table.read(hdu) for hdu in hdus[1:] if hdu not in old]
        return hdus[0].header.get("SACCFVER", 1), tables, BaseCovariance.from_hdu(old[0]) if old else None


def _hdf5_tables(path: Path) -> tuple[int, list[Any], Any]:
    import h5py
    from astropy.table import Table

    with open_bytes(path) as stream, h5py.File(stream, "r") as file:
        items = [item for name, item in file.items() if name != "sacc_hdf5_version"]
        members = [
            part for item in items for part in (item.values() if isinstance(item, h5py.Group) else [item])
        ]
        tables = [Table.read(file, path=part.name) for part in members if isinstance(part, h5py.Dataset)]
        return int(file["sacc_hdf5_version"][0]) if "sacc_hdf5_version" in file else 1, tables, None


def open_sacc(path: Path, kind: Format, source: str) -> Any:
    """Return the `Sacc` with its NZ tracers. Those of other types stay unread."""
    import sacc

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        version, tables, covariance = (_fits_tables if kind == "fits" else _hdf5_tables)(path)
        if version > _VERSIONS[kind]:
            raise InputError(f"{source} is in version {version} of SACC's format, which is too new to read.")
        kept = []
        for table in tables:
            role, form = (str(table.meta.get(key, "")).lower() for key in ("SACCTYPE", "SACCCLSS"))
            if role != "traceruncertainty" and (role != "tracer" or form == "nz"):
                kept.append(table)
        return sacc.Sacc.from_tables(kept, cov=covariance)
