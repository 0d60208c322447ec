"""Opens FITS files, and reads their images and tables."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.inputs.formats.arrays import (
    Entries,
    Entry,
    as_records,
)
from cmabc_hpc.inputs.table import limits


@contextmanager
def open_fits(path: Path) -> Iterator[Any]:
    """Open a FITS file. Astropy only warns of one that is cut short; here that is an error."""
    from astropy.io import fits

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        warnings.filterwarnings("error", message=".*(truncated|Error validating header)")
        with fits.open(path, memmap=False) as hdus:
            yield hdus


def read_hdu(hdu: Any, source: str) -> Array:
    """Return an image, or a table's numeric columns as a structured array with NaN for its null values."""
    if hdu.is_image:
        limits.check_shape(hdu.shape, source)
        return np.asarray(hdu.data)
    limits.check_shape((hdu.header["NAXIS2"], max(hdu.header["NAXIS1"] // 8, 1)), source)
    columns = {column.name: np.asarray(hdu.data[column.name]) for column in hdu.columns}
    for column in hdu.columns:
        if isinstance(column.null, int) and columns[column.name].dtype.kind in "iu":
            columns[column.name] = np.where(columns[column.name] == column.null, np.nan, columns[column.name])
    return as_records(columns, len(hdu.data))


@contextmanager
def fits_entries(path: Path, source: str) -> Iterator[Entries]:
    with open_fits(path) as hdus:
        names = [hdu.name for hdu in hdus]
        yield {
            hdu.name if hdu.name and names.count(hdu.name) == 1 else f"HDU{index}": Entry(
                partial(read_hdu, hdu, source)
            )
            for index, hdu in enumerate(hdus)
            if hdu.size
        }
