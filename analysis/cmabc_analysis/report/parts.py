"""What a section of the report is made of. A section is a function that yields these in order.

Every string is plain text: the writers escape it for HTML, Markdown, CSV and LaTeX.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import matplotlib.figure


@dataclass(frozen=True)
class Number:
    """A value with its format specification. CSV keeps the full precision, and gives `error` its own column."""

    value: float | None
    format: str = ".4g"
    error: float | None = None


#: None and NaN are shown as a dash, and a bare float to four significant digits.
Cell = str | int | float | Number | None


@dataclass(frozen=True)
class Note:
    """A paragraph, set off from the rest if it is a `warning`."""

    text: str
    warning: bool = False


@dataclass(frozen=True)
class Figure:
    """A drawing, saved as PDF and PNG under `name` with the section's prefix."""

    name: str
    title: str
    caption: str
    drawing: matplotlib.figure.Figure


@dataclass(frozen=True)
class Table:
    """Rows of cells, saved as Markdown, CSV and LaTeX under `name` with the section's prefix."""

    name: str
    title: str
    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]


Part = Note | Figure | Table
