"""Finds how a text table is laid out: its separator, its header and where its numbers start."""

from __future__ import annotations

import itertools
import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from cmabc_hpc.core.errors import InputError
from cmabc_hpc.inputs.formats.lines import Line, is_label, is_missing, is_number, split_cells, to_float
from cmabc_hpc.inputs.table import limits
from cmabc_hpc.inputs.table.axes import counts_up, is_whole, stands_apart
from cmabc_hpc.inputs.table.column_roles import Role, pair_columns, role_of
from cmabc_hpc.inputs.table.table import Headers

DECIMAL_COMMA, DECIMAL_POINT = "decimal-comma", "decimal-point"

#: The layout is judged from the last lines, which are the farthest from any title.
_SAMPLE_LINES = 25
_SAMPLE_CHARACTERS = 400_000
#: No program writes a whole number as 007, -0 or 886e-08.
_ONLY_A_FRACTION = re.compile(r",(?:0\d|\d\d+[eEdD])|^\s*-0,")
#: What a header may have beside its names: "Columns:", numbers as in "1:ell" or "(1) ell", and units.
_DECORATION = re.compile(
    r"^\s*\w+:\s|(?<!\S)(?:\d+[:.)]|[\[(]\d+[\])])\s*(?=[^\W\d])|\s\[[^\]]*\]|\s\([^)]*\)"
)
_STARTS_AS_DECIMAL = re.compile(r"[+-]?\d+\.\d")


@dataclass(frozen=True)
class TextLayout:
    """`body` holds the rows of data, `width` cells each. `skipped` columns hold the rows' names, or nothing."""

    separator: str | None
    body: list[Line]
    width: int
    headers: Headers
    skipped: frozenset[int]
    row_names: tuple[str, ...]
    row_title: str
    is_commented: bool


def _sample(lines: list[Line]) -> list[Line]:
    count = _SAMPLE_CHARACTERS // max(len(line.text) for line in lines[-_SAMPLE_LINES:])
    return lines[-min(max(count, 3), _SAMPLE_LINES) :]


def _best_separator(texts: list[str], decimal_comma: bool) -> str | None:
    """The separator that leaves the most characters in cells that are numbers."""

    def score(separator: str | None) -> float:
        rows = [split_cells(text, separator) for text in texts]
        shares = [sum(map(len, filter(is_number, row))) / max(sum(map(len, row)), 1) for row in rows]
        # A stray number in a title must not outvote the data.
        return sum(share for share in shares if share > max(shares) / 2)

    marks = [mark for mark in ";|\t," if any(mark in text for text in texts)]
    if decimal_comma and "," in marks and '"' not in texts[-1]:
        marks.remove(",")
    # Tabs that only line the columns up vary in number, and are mere white space.
    tabs = {text.count("\t") for text in texts if any(map(is_number, text.split()))}
    if "\t" in marks and len(tabs) > 1:
        marks.remove("\t")
    return max([*marks, None], key=score) if marks else None


def _separator(lines: list[Line], comments: list[Line], words: list[str], source: str) -> str | None:
    separator = _best_separator([line.text for line in _sample(lines)], DECIMAL_COMMA in words)
    if separator != ",":
        return separator
    rows = []
    for line in lines:
        if is_number(line.text.strip()):
            rows.append(line)
        elif any(map(is_number, split_cells(line.text, ","))):
            return ","
    paired = [line for line in rows if "," in line.text]
    if not paired:
        return None
    # Every row is like 12,5: one number or two.
    if any(_ONLY_A_FRACTION.search(line.text) for line in paired):
        return None
    above = max(
        (line for line in lines[:100] + comments if line.number < rows[0].number), default=Line(0, "")
    )
    if re.fullmatch(r"[^,\s]*, ?[^,\s]+", above.text.strip()) or words not in ([], ["1"]):
        return ","
    raise InputError(
        f"{source}, line {paired[0].number}: '{paired[0].text.strip()[:40]}' may be two whole numbers or one "
        f"with a decimal comma. Add ':1,2' or ':{DECIMAL_COMMA}' to the file's name in the study to say "
        "which."
    )


def _counts_columns(cells: list[str]) -> bool:
    """Whether this is the header that pandas gives to unnamed columns: 0, 1, 2, ..."""
    names = cells[1:] if cells[0] == "" else cells
    return all(name == str(index) for index, name in enumerate(names)) and (cells[0] == "" or len(names) > 2)


def _with_corner(line: Line, below: Line, separator: str | None, width: int) -> list[str]:
    """The cells of a header. pandas (with spaces) and R write none above the names of the rows."""
    cells, under = split_cells(line.text, separator), split_cells(below.text, separator)
    if not cells or len(cells) != width - 1 or len(under) != width:
        return cells
    is_marked = line.text.startswith('"') or (line.text[0] == " " and below.text[0] != " ")
    if is_marked or (
        role_of(cells[0]) in (Role.AXIS, Role.EDGE) and (under[0] in "01" or is_label(under[0]))
    ):
        return ["", *cells]
    return cells


def _numbers_some_columns(cells: list[str]) -> bool:
    """Whether names such as ell or mean stand beside pandas's 0, 1, 2, ..."""
    numbers = [int(cell) for cell in cells if re.fullmatch(r"\d{1,9}", cell, re.ASCII)]
    words = [cell for cell in cells if is_label(cell) and role_of(cell) != Role.UNKNOWN]
    words = list(filter(is_label, cells)) if pair_columns(cells) else words
    is_series = len(numbers) > 1 and all(after == before + 1 for before, after in itertools.pairwise(numbers))
    return is_series and bool(words) and len(numbers) + len(words) + (cells[0] == "") == len(cells)


def _is_numeric_header(cells: list[str], rows: list[list[str]]) -> bool:
    """Whether numbers, such as multipoles or seeds, name the columns of `rows` after a corner that is none."""
    rows = [row for row in rows if len(row) == len(cells) and all(map(is_number, row[1:]))]
    if len(cells) < 2 or not rows or is_number(cells[0]) or not all(map(is_number, cells[1:])):
        return False
    if cells[0]:
        return is_number(rows[0][0]) and is_label(cells[0]) and role_of(cells[0]) in (Role.AXIS, Role.INDEX)
    # A first row that has lost its first cell must not pass.
    numbers, *below = (np.array([to_float(cell) for cell in row[1:]]) for row in (cells, *rows))
    if not np.isfinite([numbers, *below]).all():
        return False
    return (
        rows[0][0] in cells
        or (counts_up(numbers) or cells[1:] == ["0"])
        or (is_whole(numbers) and len(numbers) > 1 and not any(map(is_whole, below)))
        or stands_apart(numbers, np.array(below))
    )


def _may_be_data(cells: list[str], width: int) -> bool:
    if width == len(cells) == 1 and re.search(r"\d[.,]\d", cells[0]) and len(cells[0].split()) <= 2:
        return True
    filled = [cell for cell in cells if cell]
    numbers = sum(bool(is_number(cell) or _STARTS_AS_DECIMAL.match(cell)) for cell in filled)
    if numbers == 0:
        return len(cells) == width and all(is_missing(cell) and cell != "-" for cell in filled)
    # Export details such as "Rows: 12" or "Year,2021" are no rows of a table of another width.
    is_detail = len(filled) == 2 != width and is_label(filled[0]) and (width > 1 or filled[1].isdigit())
    return not (is_detail or filled[0].endswith(":")) and 2 * (numbers + sum(map(is_missing, filled))) >= len(
        filled
    )


def _headers(
    above: list[Line], comments: list[Line], first: Line, separator: str | None, width: int
) -> Headers:
    def names(line: Line) -> tuple[str, ...]:
        bare = _DECORATION.sub("", line.text)
        readings = [
            split_cells(text, mark) for text in (line.text, bare) for mark in (separator, None, ",", "\t")
        ]
        if bare != line.text and separator is None and width > 1:
            readings.reverse()
        if separator and line.text.count(separator) == first.text.count(separator):
            # The last columns may have no name.
            cells = split_cells(line.text, separator)
            readings.append(cells + [""] * (width - len(cells)) if 2 * len(cells) > width else cells)
        if above and line is above[-1]:
            readings.append(_with_corner(line, first, separator, width))
        return next((tuple(cells) for cells in readings if len(cells) == width), ())

    remarks = (row for row in map(names, comments[-3:][::-1]) if row and not _is_sentence(row, separator))
    return tuple(filter(None, map(names, above[-3:]))) or tuple(remarks)


def _is_sentence(names: tuple[str, ...], separator: str | None) -> bool:
    """Whether a comment is a phrase, or a few between commas, and so names no columns."""
    longest = max(sum(not word.isdigit() for word in _DECORATION.sub("", name).split()) for name in names)
    if len(names) == 1:
        return longest > 3
    return separator is None and longest > 1 and role_of(names[0]) not in (Role.AXIS, Role.EDGE, Role.INDEX)


def find_layout(
    lines: list[Line], comments: list[Line], words: list[str], source: str, separator: str | None = None
) -> TextLayout:
    """`words` are those after the colon in the file's name."""
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?', lines[0].text.strip(" "))):
        lines, separator = lines[1:], declared[1]
    if not lines:
        raise InputError(f"{source} holds no numbers.")
    if any(len(line.text) > 40 * limits.MAX_COLUMNS for line in lines):
        raise InputError(
            f"{source} has a line longer than the limit of {limits.MAX_COLUMNS:,} columns allows."
        )
    separator = separator or _separator(lines, comments, words, source)

    rows = [split_cells(line.text, separator) for line in _sample(lines)]
    rows = [row for row in rows if any(map(is_number, row))]
    if not rows:
        raise InputError(
            f"{source} holds no table of numbers: its last line, {lines[-1].number}, is "
            f"'{lines[-1].text.strip()[:60]}'. Write plain numbers such as 1234.5, one row a line."
        )
    patterns = Counter(tuple(map(is_number, row)) for row in rows)
    pattern = max(patterns, key=lambda mask: (patterns[mask] * sum(mask), sum(mask)))
    width = len(pattern)
    if width > limits.MAX_COLUMNS:
        raise InputError(f"{source} has {width:,} columns, and the limit is {limits.MAX_COLUMNS:,}.")

    start = 0
    for start, line in enumerate(lines):
        cells = split_cells(line.text, separator)
        if separator and cells and _counts_columns(cells) and line is not lines[-1] and start == 0:
            continue
        if separator == "," and cells == ["0", "1"] and start == 0:
            raise InputError(
                f"{source}, line {line.number}: '0,1' may be numbers or the column names that pandas writes. "
                "Write 0.0,1.0 if they are numbers, and put a # before them if not."
            )
        is_under_names = any(len(split_cells(over.text, separator)) == width for over in lines[:start][-1:])
        if line is not lines[-1] and not is_under_names and any(map(is_number, cells)):
            header = _with_corner(line, lines[start + 1], separator, width)
            below = [split_cells(under.text, separator) for under in lines[start + 1 : start + 4]]
            is_header = _numbers_some_columns(header) and tuple(map(is_number, header)) != pattern
            if len(header) == width and (is_header or _is_numeric_header(header, below)):
                continue
        if tuple(map(is_number, cells)) == pattern or (cells and _may_be_data(cells, width)):
            break
    above, body = lines[:start], lines[start:]
    comments = [line for line in comments if line.number < body[0].number]
    headers = _headers(above, comments, body[0], separator, width)

    if separator and above:
        named = split_cells(above[-1].text, separator)
        if len(named) > width and body[0].text.count(separator) >= len(named) - 1:
            raise InputError(f"{source}: column {width + 1} ('{named[width][:40]}') has no values.")
    return TextLayout(
        separator, body, width, headers, *_row_names(body, separator, pattern, headers), not above
    )


def _row_names(
    body: list[Line], separator: str | None, pattern: tuple[bool, ...], headers: Headers
) -> tuple[frozenset[int], tuple[str, ...], str]:
    """Find the columns that hold no data: words, nothing, or the index that pandas and R write first.

    Return them, with the name that they give to each row, and their own.
    """
    titles = headers[0] if headers else ("",) * len(pattern)
    is_unnamed = bool(headers) and all(row[0] in ("", "Unnamed: 0") for row in headers)
    may_be_index = len(pattern) > 1 and (is_unnamed or role_of(titles[0]) == Role.INDEX)
    cells: dict[int, list[str]] = {
        index: [] for index, numeric in enumerate(pattern) if not numeric or (index == 0 and may_be_index)
    }
    for line in body if cells else ():
        if len(row := split_cells(line.text, separator)) == len(pattern):
            for index, column in cells.items():
                column.append(row[index])

    def is_name(cell: str, index: int) -> bool:
        if index == 0 and may_be_index and cell.removesuffix("%").isdigit():
            return True
        return is_label(cell) or not (cell or any(row[index] for row in headers))

    cells = {index: column for index, column in cells.items() if all(is_name(cell, index) for cell in column)}
    words = [index for index, column in cells.items() if any(map(is_label, column))]
    if 0 in cells and may_be_index and not is_unnamed and 0 not in words:
        # An index with a name stays a column, which gets its role later.
        del cells[0]
    naming = words or [index for index in cells if index == 0 and is_unnamed]
    names = tuple(" ".join(parts) for parts in zip(*(cells[index] for index in naming), strict=True))
    return frozenset(cells), names, " ".join(titles[index] for index in naming)
