"""Reads a sheet of an Excel workbook as the text that it would export, with all its digits."""

from __future__ import annotations

import warnings
import zipfile
from pathlib import Path
from typing import Any

from cmabc_hpc.core.errors import InputError
from cmabc_hpc.core.words import listing
from cmabc_hpc.inputs.formats.detect import open_bytes
from cmabc_hpc.inputs.formats.lines import is_number, with_plain_digits
from cmabc_hpc.inputs.formats.text import MAYBE_POINT_THOUSANDS, read_text, thousands_or_decimals
from cmabc_hpc.inputs.formats.text_layout import DECIMAL_POINT
from cmabc_hpc.inputs.table import limits
from cmabc_hpc.inputs.table.table import Table


def is_workbook(path: Path) -> bool:
    """Tell an .xlsx file from an .npz file: both are zip archives."""
    with open_bytes(path) as file, zipfile.ZipFile(file) as archive:
        return "xl/workbook.xml" in archive.namelist()


def _cell_text(value: Any) -> str:
    if isinstance(value, int | float):
        return repr(value)
    return "" if value is None else " ".join(with_plain_digits(str(value)).replace('"', "").split())


def _cells(sheet: Any) -> list[tuple[Any, ...]]:
    # The size that a sheet declares is often wrong.
    sheet.reset_dimensions()
    # A formula whose result is "" has no value either, but it has a type.
    return [
        tuple(cell.value or "" if cell.data_type == "str" else cell.value for cell in row) for row in sheet
    ]


def _uncalculated(formulas: Any, rows: list[tuple[Any, ...]], awaits_calculation: bool) -> list[Any]:
    """The cells whose formula has no result. openpyxl stores none, and XlsxWriter stores 0 for every one."""
    formulas.reset_dimensions()
    cells = [cell for row in formulas for cell in row if cell.data_type == "f"]
    results = [rows[cell.row - 1][cell.column - 1] for cell in cells]
    if awaits_calculation and all(result == 0 for result in results):
        return cells
    return [cell for cell, result in zip(cells, results, strict=True) if result is None]


def _holds_table(rows: list[tuple[Any, ...]]) -> bool:
    """A sheet of notes may have a stray number or two."""
    return sum(is_number(_cell_text(cell)) for row in rows[:1000] for cell in row[:100]) > 2


def _check_typed_numbers(rows: list[tuple[Any, ...]], source: str) -> None:
    """A number that is held as text is spelled as its owner's language has it."""
    typed = [(row, cell) for row, cells in enumerate(rows, 1) for cell in cells if isinstance(cell, str)]
    dotted = [(row, cell) for row, cell in typed if "." in cell and is_number(cell)]
    if dotted and all(MAYBE_POINT_THOUSANDS.fullmatch(cell) for _, cell in dotted):
        raise thousands_or_decimals("{}, line {}: the point of '{}'".format(source, *dotted[0]))


def read_sheet(path: Path, words: list[str], source: str) -> Table:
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
            awaits_calculation = b'fullCalcOnLoad="1"' in archive.read("xl/workbook.xml")
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        named = [
            sheet for sheet in book.worksheets if words and sheet.title.casefold() == words[0].casefold()
        ]
        sheets = {sheet.title: _cells(sheet) for sheet in named or book.worksheets}
        tables = [title for title, rows in sheets.items() if _holds_table(rows)]
        if len(tables) > 1:
            raise InputError(
                f"{source} has several sheets. Name one after a colon, as in '{path.name}:{tables[0]}'. It has "
                f"{listing(tables)}."
            )
        title = tables[0] if tables else max(sheets, key=lambda title: len(sheets[title]))
        rows = sheets[title]
        pending = _uncalculated(openpyxl.load_workbook(file, read_only=True)[title], rows, awaits_calculation)
    if DECIMAL_POINT not in words:
        _check_typed_numbers(rows, source)
    width = max(map(len, rows), default=0)
    cells = [[*map(_cell_text, row), *[""] * (width - len(row))] for row in rows]
    # As NaN, such a formula stops the reading only if it is among the numbers that the study needs.
    for cell in pending:
        cells[cell.row - 1][cell.column - 1] = "nan"
    texts = ["\t".join(row) for row in cells]
    try:
        return read_text(texts, words[len(named) :], source, tuple(words[: len(named)]), separator="\t")
    except InputError:
        if not pending:
            raise
        raise InputError(
            f"{source}: cell {pending[0].coordinate} holds a formula that was never calculated. Open the workbook "
            "in a spreadsheet program, recalculate it and save it; or write numbers in place of formulas."
        ) from None
