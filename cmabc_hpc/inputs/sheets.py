"""Reads a sheet of an Excel workbook as the text that it would export, with all its digits."""

from __future__ import annotations

import warnings
import zipfile
from pathlib import Path
from typing import Any

from cmabc_hpc.core.errors import InputError
from cmabc_hpc.inputs import limits
from cmabc_hpc.inputs.contents import Contents, listing
from cmabc_hpc.inputs.formats import open_bytes
from cmabc_hpc.inputs.text import read_text


def is_workbook(path: Path) -> bool:
    with open_bytes(path) as file, zipfile.ZipFile(file) as archive:
        return "xl/workbook.xml" in archive.namelist()


def _cell_text(value: Any) -> str:
    if isinstance(value, int | float):
        return repr(value)
    return "" if value is None else " ".join(str(value).replace('"', "").split())


def _lines(sheet: Any) -> list[str]:
    # The size that a sheet declares is often wrong.
    sheet.reset_dimensions()
    rows = [list(map(_cell_text, row)) for row in sheet.iter_rows(values_only=True)]
    width = max(map(len, rows), default=0)
    return ["\t".join(row + [""] * (width - len(row))) for row in rows]


def read_sheet(path: Path, words: list[str], source: str) -> Contents:
    """The first of `words` may name the sheet; the others choose columns."""
    import openpyxl

    with open_bytes(path) as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        with zipfile.ZipFile(file) as archive:
            if sum(part.file_size for part in archive.infolist()) > limits.MAX_TEXT_BYTES:
                raise InputError(
                    f"{source} unpacks to more than the limit of {limits.MAX_TEXT_BYTES:,} bytes. Save the "
                    "numbers with numpy.save."
                )
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        named = [
            sheet for sheet in book.worksheets if words and sheet.title.casefold() == words[0].casefold()
        ]
        sheets = {sheet.title: _lines(sheet) for sheet in named or book.worksheets}
    filled = [title for title, lines in sheets.items() if any(map(str.strip, lines))]
    if len(filled) > 1:
        raise InputError(
            f"{source} has several sheets. Name one after a colon, as in '{path.name}:{filled[0]}'. It has "
            f"{listing(filled)}."
        )
    texts = sheets[filled[0]] if filled else []
    return read_text(texts, words[len(named) :], source, tuple(words[: len(named)]), separator="\t")
