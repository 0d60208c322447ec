"""Reads a table of numbers from a file of any supported format."""

from __future__ import annotations

from pathlib import Path

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.core.words import listing
from cmabc_hpc.inputs.formats.binary import read_binary
from cmabc_hpc.inputs.formats.detect import file_format, open_bytes, reading
from cmabc_hpc.inputs.formats.ecsv import read_described
from cmabc_hpc.inputs.formats.excel import is_workbook, read_sheet
from cmabc_hpc.inputs.formats.fits import open_fits
from cmabc_hpc.inputs.formats.lines import read_lines
from cmabc_hpc.inputs.formats.text import read_text
from cmabc_hpc.inputs.input_file import InputFile, note
from cmabc_hpc.inputs.table.table import Table


def only_file(ref: InputFile) -> Path:
    """Return the file, and refuse a glob that matches several."""
    if len(ref.files) > 1:
        raise InputError(f"{ref.key}: {ref.path} matches {len(ref.files):,} files. Name one.")
    return ref.files[0]


def survey_format(path: Path, source: str) -> str | None:
    """Return "sacc" or "twopoint" for such a file, and None for any other."""
    kind = file_format(path, source)
    with reading(source):
        if kind == "fits":
            with open_fits(path) as hdus:
                for hdu in hdus:
                    if hdu.header.get("2PTDATA") or "SACCTYPE" in hdu.header:
                        return "sacc" if "SACCTYPE" in hdu.header else "twopoint"
        if kind == "hdf5":
            import h5py

            with open_bytes(path) as stream, h5py.File(stream, "r") as file:
                if "sacc_hdf5_version" in file or ("tracer" in file and "data" in file):
                    return "sacc"
    return None


def read_contents(ref: InputFile, path: Path | None = None) -> Table:
    """Read `path`, one of the files of `ref`; by default its only one."""
    path = path or only_file(ref)
    source = f"{ref.key}: {path}"
    kind = file_format(path, source)
    words = ref.words
    with reading(source):
        if kind == "text":
            texts = read_lines(path, source)
            return read_described(texts, words, source) or read_text(texts, words, source)
        if kind == "npz" and is_workbook(path):
            return read_sheet(path, words, source)
        return read_binary(path, kind, words, source)


def read_table(ref: InputFile) -> Array:
    """Return the file's finite numbers as (rows, columns). A vector in a binary file is one column."""
    contents = read_contents(ref)
    note(ref, contents.shape_text + (f" ({listing(contents.names)})" if contents.names else ""))
    return contents.values
