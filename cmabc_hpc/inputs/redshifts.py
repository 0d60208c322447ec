"""Reads n(z): one table with a column a bin, or one file a bin."""

from __future__ import annotations

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.inputs.contents import Contents
from cmabc_hpc.inputs.simulations import check_column_order
from cmabc_hpc.inputs.spectra import gather_redshifts
from cmabc_hpc.inputs.study.files import InputFile
from cmabc_hpc.inputs.tables import read_contents
from cmabc_hpc.theory.layout import Redshifts

# As `contents.plain` spells them.
_CENTRES = frozenset({"z", "zmid", "redshift", "zcentre", "zcenter"})
_LOWER = frozenset({"zlow", "zlo", "zmin"})
_UPPER = frozenset({"zhigh", "zhi", "zmax"})
_MOST_BINS = 100


def _rises(values: Array) -> bool:
    return len(values) > 1 and bool((np.diff(values) > 0).all())


def _z_and_bins(contents: Contents) -> tuple[Array, Array]:
    table = contents.values
    centre, lower, upper = (contents.columns_named(names) for names in (_CENTRES, _LOWER, _UPPER))
    if len(centre) == 1 or len(lower) == len(upper) == 1:
        z = table[:, centre or lower + upper].mean(axis=1)
        bins = np.delete(table, centre + lower + upper, axis=1).T
    else:
        rows = table if table.shape[1] > len(table) and _rises(table[0]) else table.T
        z, bins = rows[0], rows[1:]
    if not len(bins) or len(bins) > _MOST_BINS or not _rises(z):
        raise InputError(
            f"{contents.source} has {contents.shape_text}. It needs a column of z that rises from row to "
            f"row, and then a column of n(z) for each of up to {_MOST_BINS} bins. Columns are chosen after "
            "the file's name, as in ':2,4-8'."
        )
    for column in bins:
        # An edge of the histogram's cells, which would pass for a distribution that rises with z.
        if len(z) > 2 and _rises(column) and (np.abs(column - z) <= 1.5 * np.gradient(z)).all():
            raise InputError(
                f"{contents.source} has more than one column of redshifts. Name the centres' column and then "
                "the bins' after the file's name, as in ':2,4-8'."
            )
    return z, bins


def read_redshifts(ref: InputFile) -> Redshifts:
    """Bins follow the order of the columns or, for a glob, of the files' names."""
    if len(ref.files) > _MOST_BINS:
        raise InputError(
            f"{ref.key}: {ref.path} matches {len(ref.files):,} files; the limit is {_MOST_BINS} bins."
        )
    curves: dict[str, tuple[Array, Array]] = {}
    for path in ref.files:
        contents = read_contents(ref, path)
        check_column_order(contents)
        z, bins = _z_and_bins(contents)
        for column in bins:
            curves[f"bin {len(curves) + 1}"] = z, column
    return gather_redshifts(curves, f"{ref.key}: {ref}")
