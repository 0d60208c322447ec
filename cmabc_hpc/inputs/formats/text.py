"""Reads a table of numbers from text or CSV, or names the line and column that stop it."""

from __future__ import annotations

import math
import re
from contextlib import suppress

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.core.words import counted
from cmabc_hpc.inputs.formats.lines import Line, is_number, sort_lines, split_cells, to_float
from cmabc_hpc.inputs.formats.text_layout import DECIMAL_COMMA, DECIMAL_POINT, TextLayout, find_layout
from cmabc_hpc.inputs.table.table import Table, choose_columns, keep_columns, unchosen

_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(?:[,.'\s]\d{3})+(?:[.,]\d+)?")
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
MAYBE_POINT_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}\.\d{3}")
_FIX_TITLE = " If the line is a title or a header, put a # before it."


def _read_plain(layout: TextLayout) -> Array | None:
    """NumPy's parser is ten times faster. It serves for a table that holds only ordinary finite numbers."""
    try:
        texts = [line.text.replace("D", "e") for line in layout.body]
        values = np.loadtxt(texts, delimiter=layout.separator, comments=None, ndmin=2)
    except ValueError:
        return None
    return values if values.shape[1] == layout.width and np.isfinite(values).all() else None


def _bad_cell(cell: str, line: Line, column: int, layout: TextLayout, source: str) -> InputError:
    name = f" ('{layout.headers[0][column][:40]}')" if layout.headers and layout.headers[0][column] else ""
    if not cell:
        is_corner = line is layout.body[0] and column == 0 and not layout.headers
        cause = "the cell is empty."
        if is_corner:
            cause += " If the line names the columns, write 'index' in it."
    elif is_number(cell):
        cause = f"'{cell[:40]}' is not a finite number. Repair or remove it."
    elif _GROUPED.fullmatch(cell):
        cause = f"'{cell[:40]}' has a thousands separator. Save the numbers without one."
    else:
        at_an_end = line is layout.body[0] or line is layout.body[-1]
        cause = f"'{cell[:40]}' is not a number.{_FIX_TITLE if at_an_end else ''}"
    return InputError(f"{source}, line {line.number}, column {column + 1}{name}: {cause}")


def _read_cells(layout: TextLayout, columns: list[int], decimal_comma: bool, source: str) -> Array:
    values = np.empty((len(layout.body), len(columns)))
    # The first cell with each decimal mark, by column, as (line number, cell).
    points: dict[int, tuple[int, str]] = {}
    commas: dict[int, tuple[int, str]] = {}
    only_thousands = True
    for row, line in zip(values, layout.body, strict=True):
        cells = split_cells(line.text, layout.separator)
        if layout.separator and len(cells) < layout.width <= line.text.count(layout.separator) + 1:
            cells += [""] * (layout.width - len(cells))
        if len(cells) != layout.width:
            raise InputError(
                f"{source}, line {line.number} has {counted(len(cells), 'value')} where other "
                f"rows have {layout.width:,}: '{line.text.strip()[:60]}'. Each row must be whole and on one "
                "line." + _FIX_TITLE
            )
        for place, column in enumerate(columns):
            cell = cells[column]
            if not is_number(cell) or not math.isfinite(value := to_float(cell)):
                raise _bad_cell(cell, line, column, layout, source)
            row[place] = value
            if "," in cell:
                commas.setdefault(column, (line.number, cell))
                only_thousands = only_thousands and bool(_MAYBE_THOUSANDS.fullmatch(cell))
            elif "." in cell:
                points.setdefault(column, (line.number, cell))
    if points and (commas or decimal_comma):
        number, cell = min(points.values())
        other = "line {} has '{}'".format(*min(commas.values())) if commas else f"':{DECIMAL_COMMA}' is given"
        raise InputError(
            f"{source}, line {number} has '{cell}', and {other}, so the point or the comma separates "
            "thousands. Save the numbers with one decimal mark and no thousands separator."
        )
    if commas and only_thousands and not decimal_comma:
        number, cell = min(commas.values())
        raise InputError(
            f"{source}, line {number}: the comma of '{cell}' may mark decimals or thousands. For decimals "
            f"add ':{DECIMAL_COMMA}' to the file's name in the study; save thousands without a separator."
        )
    return values


def _check_points(layout: TextLayout, source: str) -> None:
    """Spreadsheets that separate cells by semicolons write 1250 as 1.250."""
    doubted: dict[int, str] = {}
    decimal, hundreds = set(), set()
    for line in layout.body:
        for column, cell in enumerate(split_cells(line.text, ";")):
            if MAYBE_POINT_THOUSANDS.fullmatch(cell):
                doubted.setdefault(column, f"line {line.number}: the point of '{cell}'")
            elif "." in cell and is_number(cell):
                decimal.add(column)
            elif len(cell) == 3 and cell.isdigit():
                hundreds.add(column)
    # Decimal points in other columns clear one, unless it runs on as 750, 1.100, 1.600 does.
    for column, place in doubted.items():
        if not decimal or (column in hundreds and column not in decimal):
            raise thousands_or_decimals(f"{source}, {place}")


def thousands_or_decimals(start: str) -> InputError:
    """Refuse a number such as 1.250. `start` names its place."""
    return InputError(
        f"{start} may mark decimals or thousands. For decimals add ':{DECIMAL_POINT}' to the file's name in the "
        "study; save thousands without a separator."
    )


def read_text(
    texts: list[str],
    words: list[str],
    source: str,
    prefix: tuple[str, ...] = (),
    separator: str | None = None,
) -> Table:
    """`words` choose columns, and one may name the decimal mark. A sheet has a `prefix` and a `separator`."""
    layout = find_layout(*sort_lines(texts), words, source, separator)
    picks = [word for word in words if word not in (DECIMAL_COMMA, DECIMAL_POINT)]
    columns = choose_columns(picks, layout.headers, layout.width, source) or [
        index for index in range(layout.width) if index not in layout.skipped
    ]
    if not columns:
        raise InputError(f"{source} holds only row numbers and words.")
    whole = None if DECIMAL_COMMA in words else _read_plain(layout)

    def read(some: list[int]) -> Array:
        return _read_cells(layout, some, DECIMAL_COMMA in words, source) if whole is None else whole[:, some]

    values, spare = read(columns), []
    for index, name in unchosen(layout.headers, columns, layout.width).items() if picks else ():
        with suppress(InputError):
            spare.append((name, read([index])[:, 0]))
    if layout.separator == ";" and DECIMAL_POINT not in words:
        _check_points(layout, source)
    return Table(
        np.ascontiguousarray(values),
        source,
        keep_columns(layout.headers, columns),
        layout.row_names,
        layout.row_title,
        places=columns,
        chosen=bool(picks),
        spare=spare,
        is_commented=layout.is_commented,
        prefix=(*prefix, *(word for word in words if word not in picks)),
    )
