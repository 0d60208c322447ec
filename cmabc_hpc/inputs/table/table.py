"""The labelled table that every format is read into."""

from __future__ import annotations

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.core.words import counted, listing
from cmabc_hpc.inputs.table.column_roles import Role, is_prose, pair_columns, role_of, roles_of

#: Rows of column names. There can be several: names above units, say.
Headers = tuple[tuple[str, ...], ...]
#: Columns of numbers or of words, each with its name.
Named = Sequence[tuple[str, Array]]

#: Unnamed coordinates are looked for this far from the table's left side: an index, two edges and a centre.
MOST_COORDINATES = 4


def plain(name: str) -> str:
    """A column's name without case, punctuation or a unit after it: ``C_ell [sr]`` is ``cell``."""
    return re.sub(r"\s[\[(].*|[\W_]", "", name).casefold()


@dataclass(frozen=True, eq=False)
class Table:
    """A table of finite floats, with the names that its file gives to its rows and columns.

    Attributes
    ----------
    source
        The study key and the file, which begin any message about them.
    row_names, row_title
        Each row's words, or else the index that pandas or R gave it; and the name of that column.
    places
        Each column's index in the file, where words are columns too. Empty if they are the same.
    chosen
        Whether the user picked the columns, so that they need no second opinion.
    prefix
        What must stay before a choice of columns after the colon: an array, a sheet or a decimal mark.
    spare
        Columns and arrays that the user did not pick. They may still name the points.
    is_commented
        Whether the header is a comment.
    is_turned, is_widened
        Whether these columns are the file's rows, or were gathered from a long table.
    """

    values: Array
    source: str
    headers: Headers = ()
    row_names: tuple[str, ...] = ()
    row_title: str = ""
    places: Sequence[int] = ()
    chosen: bool = False
    prefix: tuple[str, ...] = ()
    spare: Named = ()
    is_commented: bool = False
    is_turned: bool = False
    is_widened: bool = False

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The row of the header that says most, and so is no title or row of units. Empty if none is."""
        rows = [row for row in self.headers if self.is_turned or not is_prose(row)]
        if len(rows) < 2:
            return rows[0] if rows else ()
        return max(rows, key=lambda row: len({*roles_of(row)} - {Role.UNKNOWN}))

    @property
    def line(self) -> str:
        """What the file's owner calls one of these columns."""
        return "row" if self.is_turned else "column"

    @property
    def shape_text(self) -> str:
        """The shape as the file has it: ``3 rows of 10 numbers``."""
        rows, columns = self.values.shape[:: -1 if self.is_turned else 1]
        return f"{counted(rows, 'row')} of {counted(columns, 'number')}"

    def turned(self) -> Table:
        """Return the transpose, with the names of rows and columns exchanged."""
        headers = (self.row_names,) if self.row_names else ()
        return replace(
            self, values=self.values.T, headers=headers, row_names=self.names, is_turned=not self.is_turned
        )

    def spare_rows(self, rows: Array) -> Named:
        """Return `spare` at these rows. An array of another length stays whole."""
        return [(name, own[rows] if len(own) == len(self.values) else own) for name, own in self.spare]

    def number(self, column: int) -> int:
        """A column's number in the file, counted from 1."""
        return (self.places[column] if self.places and not self.is_turned else column) + 1

    def label(self, column: int) -> str:
        """A column for a message: ``column 3 ('mean')``."""
        name = self.names[column][:40] if self.names else ""
        return f"{self.line} {self.number(column)}" + (f" ('{name}')" if name else "")

    def choice(self, columns: Sequence[int]) -> str:
        """What to write after the file's name to read these columns, such as ``':ell,cl'`` or ``':2-7'``."""
        names = list(dict.fromkeys(self.names[column] for column in columns)) if self.names else []
        words = _ranges([self.number(column) for column in columns])
        if (
            0 < len(names) <= 3
            and not self.prefix
            and all(re.fullmatch(r"[^\W\d][\w./]*", name) for name in names)
            and choose_columns(names, self.headers, self.values.shape[1], self.source) == list(columns)
        ):
            words = names
        return f"':{','.join([*self.prefix, *words])}'"


def _ranges(numbers: Sequence[int]) -> list[str]:
    words = []
    for _, pairs in itertools.groupby(enumerate(numbers), lambda pair: pair[1] - pair[0]):
        run = [number for _, number in pairs]
        words += [f"{run[0]}-{run[-1]}"] if len(run) > 2 else list(map(str, run))
    return words


def choose_columns(words: Sequence[str], headers: Headers, width: int, source: str) -> list[int]:
    """Turn names, numbers counted from 1, and ranges such as ``2-49`` into column indices."""
    columns: list[int] = []
    for word in words:
        if span := re.fullmatch(r"(\d{1,9})(?:-(\d{1,9}))?", word, re.ASCII):
            first, last = int(span[1]), int(span[2] or span[1])
            if not 1 <= first <= last <= width:
                raise InputError(f"{source} has no column {word}: its columns count from 1 to {width}.")
            columns += range(first - 1, last)
            continue
        for spelling in (str, str.casefold, plain):
            found = {i for row in headers for i, name in enumerate(row) if spelling(name) == spelling(word)}
            if found:
                break
        else:
            known = (
                f"Its columns are {listing(headers[0])}." if headers else "Give its number, counted from 1."
            )
            raise InputError(f"{source} has no column named '{word}'. {known}")
        columns += sorted(found)
    return columns


def unchosen(headers: Headers, columns: Sequence[int], width: int) -> dict[int, str]:
    """Return the columns that the user did not pick and that may name the points, with their names."""
    rows = [row for row in headers if not is_prose(row)]
    # Without names the first column may be x; it is used only if it has the data's.
    found = {} if headers else {i: f"column {i + 1}" for i in range(min(width, MOST_COORDINATES))}
    for row in reversed(rows):
        roles, pair = roles_of(row), pair_columns(row)
        has_x = any(roles[index] == Role.AXIS for index in columns)
        unwanted = (Role.MEMBER, Role.AXIS) if has_x else (Role.MEMBER,)
        for index, role in enumerate(roles):
            if (role not in unwanted or index in pair) and role_of(found.get(index, "")) != Role.AXIS:
                found[index] = row[index]
    return {index: found[index] for index in sorted(found.keys() - set(columns))}


def keep_columns(headers: Headers, columns: Sequence[int]) -> Headers:
    """Return the headers of these columns alone."""
    return tuple(tuple(row[index] for index in columns) for row in headers)
