"""Tells a file's format from its first bytes, whatever its name."""

from __future__ import annotations

import gzip
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Literal, cast

from cmabc_hpc.core.errors import InputError

Format = Literal["text", "npy", "npz", "hdf5", "fits"]

_SIGNATURES: dict[bytes, Format] = {
    b"\x93NUMPY": "npy",
    b"PK\x03\x04": "npz",
    b"PK\x05\x06": "npz",
    b"\x89HDF\r\n\x1a\n": "hdf5",
    b"SIMPLE  =": "fits",
}
_SAVE_AGAIN = "Save it as text, CSV, .npy, .npz, HDF5 or FITS."
_REFUSED = {
    (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"): (
        "is a pickle, which is never opened because it can run code. Save the numbers with numpy.save."
    ),
    (b"version https://git-lfs",): "is a Git LFS pointer and not the data. Fetch them with `git lfs pull`.",
    (b"<!DOCTYPE", b"<!doctype", b"<html"): "is a web page. Download the raw file.",
    (b"\xd0\xcf\x11\xe0",): "is an Excel workbook of the old kind. Save it as .xlsx or CSV.",
    (b"MATLAB 5", b"MATLAB 7"): f"is a MATLAB file. {_SAVE_AGAIN}",
    (b"PAR1",): f"is a Parquet file. {_SAVE_AGAIN}",
    (b"BZh9", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd"): "is compressed, and not with gzip. Unpack it first.",
}


@contextmanager
def reading(source: str) -> Iterator[None]:
    """Report any failure as bad input: the libraries raise a dozen kinds of error on a damaged file."""
    try:
        yield
    except InputError:
        raise
    except PermissionError as error:
        raise InputError(f"{source} cannot be read: {error.strerror}.") from None
    except MemoryError:
        raise InputError(f"{source} does not fit in this machine's memory.") from None
    except Exception as error:
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise InputError(f"{source} cannot be read; it may be damaged or cut short ({cause}).") from None


def open_bytes(path: Path) -> IO[bytes]:
    """Open a file, unpacking it if it is gzipped."""
    with path.open("rb") as file:
        packed = file.read(2) == b"\x1f\x8b"
    return cast("IO[bytes]", gzip.open(path)) if packed else path.open("rb")


def file_format(path: Path, source: str) -> Format:
    """Tell the format from the first bytes, and refuse one that cannot be read."""
    if path.is_dir():
        raise InputError(f"{source} is a folder. Name a file in it.")
    if not path.is_file():
        raise InputError(f"{source} is not an ordinary file. Save the numbers in one.")
    with reading(source), open_bytes(path) as file:
        start = file.read(64)
    if not start:
        raise InputError(f"{source} is empty.")
    for signatures, cause in _REFUSED.items():
        if start.lstrip().startswith(signatures):
            raise InputError(f"{source} {cause}")
    return next((name for signature, name in _SIGNATURES.items() if start.startswith(signature)), "text")
