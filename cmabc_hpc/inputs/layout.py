"""Finds how a text table is laid out: its separator, its header and where its numbers start."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass

from cmabc_hpc.core.errors import InputError
from cmabc_hpc.inputs import limits
from cmabc_hpc.inputs.contents import Headers
from cmabc_hpc.inputs.lines import Line, is_label, is_missing, is_number, split_cells

DECIMAL_COMMA, DECIMAL_POINT = "decimal-comma", "decimal-point"

#: The layout is judged from the last lines, which are the farthest from any title.
_SAMPLE_LINES = 25
_SAMPLE_CHARACTERS = 400_000
#: No program writes a whole number as 007, -0 or 886e-08.
_ONLY_A_FRACTION = re.compile(r",(?:0\d|\d\d+[eEdD])|^\s*-0,")
_STARTS_AS_DECIMAL = re.compile(r"[+-]?\d+\.\d")


@dataclass(frozen=True)
class Layout:
    """`body` holds the rows of data, `width` cells each. `skipped` columns hold labels or nothing."""

    separator: str | None
    body: list[Line]
    width: int
    headers: Headers
    skipped: frozenset[int]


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


def _headers(above: list[Line], comments: list[Line], separator: str | None, width: int) -> Headers:
    def names(line: Line) -> tuple[str, ...]:
        readings = [split_cells(line.text, mark) for mark in (separator, None, ",", "\t")]
        return next((tuple(cells) for cells in readings if len(cells) == width), ())

    return tuple(filter(None, map(names, above[-3:]))) or tuple(filter(None, map(names, comments[-3:][::-1])))


def find_layout(lines: list[Line], comments: list[Line], words: list[str], source: str) -> Layout:
    """`words` are those after the colon in the file's name."""
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?', lines[0].text.strip(" "))):
        lines = lines[1:]
    else:
        declared = None
    if not lines:
        raise InputError(f"{source} holds no numbers.")
    if any(len(line.text) > 40 * limits.MAX_COLUMNS for line in lines):
        raise InputError(
            f"{source} has a line longer than the limit of {limits.MAX_COLUMNS:,} columns allows."
        )
    separator = declared[1] if declared else _separator(lines, comments, words, source)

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
        if tuple(map(is_number, cells)) == pattern or (cells and _may_be_data(cells, width)):
            break
    above, body = lines[:start], lines[start:]
    headers = _headers(above, [line for line in comments if line.number < body[0].number], separator, width)

    if separator and above:
        named = split_cells(above[-1].text, separator)
        if len(named) > width and body[0].text.count(separator) >= len(named) - 1:
            raise InputError(f"{source}: column {width + 1} ('{named[width][:40]}') has no values.")
    return Layout(separator, body, width, headers, _skipped(body, separator, pattern, headers))


def _skipped(
    body: list[Line], separator: str | None, pattern: tuple[bool, ...], headers: Headers
) -> frozenset[int]:
    """Columns of words, unnamed empty ones, and the unnamed row numbers that pandas and R write first."""
    skipped = {index for index, numeric in enumerate(pattern) if not numeric}
    counted = len(pattern) > 1 and bool(headers) and all(row[0] in ("", "Unnamed: 0") for row in headers)
    if skipped or counted:
        for line in body:
            cells = split_cells(line.text, separator)
            if len(cells) == len(pattern):
                counted = counted and cells[0].isdigit()
                skipped = {
                    index
                    for index in skipped
                    if is_label(cells[index]) or not (cells[index] or any(row[index] for row in headers))
                }
    return frozenset(skipped | ({0} if counted else set()))
