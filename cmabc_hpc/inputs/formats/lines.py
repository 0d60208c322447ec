"""From the bytes of a text file to its lines, and from a line to its cells."""

from __future__ import annotations

import codecs
import csv
import re
import unicodedata
from pathlib import Path
from typing import NamedTuple

from cmabc_hpc.core.errors import InputError
from cmabc_hpc.inputs.formats.detect import open_bytes
from cmabc_hpc.inputs.table import limits

# UTF-32 comes first, because its little-endian mark begins like UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_PLAIN = {code: unicodedata.normalize("NFKC", chr(code)) for code in range(0xFF01, 0xFF5F)}
_PLAIN |= {0x2212: "-", 0xFEFF: "", 0x200B: ""}
_SPREADSHEET_ERROR = r"(?:N/A|DIV/0!|VALUE!|REF!|NUM!|NAME\?|NULL!|NV\b|WERT!)"
_COMMENT_LINE = re.compile(rf"\s*(?:\"?#(?!{_SPREADSHEET_ERROR})|%|!|//|```)[#%! ]*")
_COMMENT_AFTER = re.compile(rf"(?:#(?!{_SPREADSHEET_ERROR})|\s(?:%\s|!|//)).*")
_NO_CELLS = re.compile(r"[\s,;|\"\x1a]*|[\s|+:=-]*[=-]{3}[\s|+:=-]*")
_NUMBER = re.compile(
    r"[+-]?(?:(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[edq][+-]?\d+)?|\d*\.\d+[+-]\d{3}|nan|inf|infinity)",
    re.ASCII | re.IGNORECASE,
)
_MISSING = re.compile(rf"n/?a|null|none|missing|[-?.*]+|#{_SPREADSHEET_ERROR}", re.IGNORECASE)
#: A pair of redshift bins.
_PAIR = re.compile(r"\d\d?[-_]\d\d?")
_FORTRAN_EXPONENT = re.compile(r"[dq]|(?<=\d)(?=[+-]\d{3}$)", re.IGNORECASE)


class Line(NamedTuple):
    """A line of text, and its number in the file, counted from 1."""

    number: int
    text: str


def _decode(raw: bytes, source: str) -> str:
    encoding = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), None)
    if encoding is None and len(raw) > 1:
        even, odd = raw[0:200:2], raw[1:200:2]
        encoding = "utf-16-le" if not any(odd) else "utf-16-be" if not any(even) else None
    try:
        text = raw.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise
        # A legacy code page changes only titles and comments: they all agree on digits.
        text = raw.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(
            f"{source} is a binary file of no known format. Save it as text, CSV, .npy, .npz, HDF5 or FITS."
        )
    return with_plain_digits(text)


def with_plain_digits(text: str) -> str:
    """Superscripts stay, so that 10 squared is refused and not read as 102."""
    return text if text.isascii() else text.translate(_PLAIN)


def read_lines(path: Path, source: str) -> list[str]:
    """Unpack and decode a text file, whatever its encoding and line ends."""
    too_large = f"{source} is too large for a text file: the limit is %s. Save it with numpy.save."
    raw = b""
    if fits := path.stat().st_size <= limits.MAX_TEXT_BYTES:
        with open_bytes(path) as file:
            chunks, size = [], 0
            while size <= limits.MAX_TEXT_BYTES and (chunk := file.read(1 << 20)):
                chunks.append(chunk)
                size += len(chunk)
        fits, raw = size <= limits.MAX_TEXT_BYTES, b"".join(chunks)
        del chunks
    if not fits:
        raise InputError(too_large % f"{limits.MAX_TEXT_BYTES:,} bytes")
    text = _decode(raw, source).replace("\r\n", "\n").replace("\r", "\n")
    del raw
    if text.count("\n") > limits.MAX_TEXT_LINES:
        raise InputError(too_large % f"{limits.MAX_TEXT_LINES:,} lines")
    return text.split("\n")


def sort_lines(texts: list[str]) -> tuple[list[Line], list[Line]]:
    """Return the lines that hold cells, and the comment lines without their marks."""
    lines, comments = [], []
    for number, line in enumerate(texts, 1):
        if mark := _COMMENT_LINE.match(line):
            comments.append(Line(number, line[mark.end() :]))
            continue
        if "#" in line or "!" in line or "%" in line or "//" in line:
            line = _COMMENT_AFTER.sub("", line)
        if not _NO_CELLS.fullmatch(line):
            lines.append(Line(number, line))
    return lines, comments


def split_cells(text: str, separator: str | None) -> list[str]:
    """Split at `separator`, or at white space if it is None. Empty cells at the end are dropped."""
    if '"' in text:
        text = text if separator else text.replace("\t", " ").strip()
        cells = next(csv.reader([text], delimiter=separator or " ", skipinitialspace=True))
    elif separator is None:
        # Not str.split, which would also split at a no-break space between thousands.
        return text.split() if text.isascii() else re.split(r"[ \t]+", text.strip())
    else:
        cells = text.split(separator)
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def is_number(cell: str) -> bool:
    """Whether `to_float` can convert the cell. NaN and infinity count as numbers."""
    return _NUMBER.fullmatch(cell) is not None


def is_missing(cell: str) -> bool:
    """Whether a cell stands for a missing value, as ``NA`` and ``#DIV/0!`` do."""
    return _MISSING.fullmatch(cell) is not None


def is_label(cell: str) -> bool:
    """Whether a cell is a word, such as a simulation's name, and not a damaged number."""
    if _PAIR.fullmatch(cell):
        return True
    if re.search(r"[,;|][+-]?\.?\d", cell):
        return False
    return (cell[:1].isalpha() or cell.startswith(("/", "./", "_"))) and not (
        is_number(cell) or is_missing(cell)
    )


def to_float(cell: str) -> float:
    """Convert a cell that `is_number`, with a decimal comma or Fortran's ``1.0D-09`` or ``1.0-100``."""
    cell = cell.replace(",", ".")
    try:
        return float(cell)
    except ValueError:
        return float(_FORTRAN_EXPONENT.sub("e", cell, count=1))
