"""The numbers of one file, with what is known of their columns."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.core.errors import InputError

#: Rows of column names. There can be several: names above units, say.
Headers = tuple[tuple[str, ...], ...]


def plain(name: str) -> str:
    """A column's name without case, punctuation or a unit after it: ``C_ell [sr]`` is ``cell``."""
    return re.sub(r"\s[\[(].*|[\W_]", "", name).casefold()


@dataclass(frozen=True, eq=False)
class Contents:
    """A table of finite floats.

    Attributes
    ----------
    source
        The study key and the file, which begin any message about them.
    chosen
        Whether the user picked the columns, so that their order needs no guessing.
    """

    values: Array
    source: str
    headers: Headers = ()
    chosen: bool = False

    def columns_named(self, names: Collection[str]) -> list[int]:
        """The columns whose `plain` name is one of `names`."""
        return sorted(
            {index for row in self.headers for index, name in enumerate(row) if plain(name) in names}
        )

    @property
    def shape_text(self) -> str:
        rows, columns = self.values.shape
        return f"{rows:,} row{'s' * (rows != 1)} of {columns:,} number{'s' * (columns != 1)}"


def listing(names: Sequence[str]) -> str:
    names = list(dict.fromkeys(names))
    shown = ", ".join(name[:40] for name in names[:12])
    return shown if len(names) <= 12 else f"{shown} and {len(names) - 12:,} more"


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


def keep_columns(headers: Headers, columns: Sequence[int]) -> Headers:
    return tuple(tuple(row[index] for index in columns) for row in headers)
