"""One table as HTML, Markdown, CSV and LaTeX."""

from __future__ import annotations

import csv
import html
import io
import math
import numbers
import re
from collections.abc import Callable, Iterable

from cmabc_analysis.output.escape import for_csv, for_latex, for_markdown, one_line
from cmabc_analysis.report.parts import Cell, Number, Table

_DASH = "\N{EN DASH}"
_POWER = re.compile(r"e\+?(-?)0*(\d+)$")
#: Text longer than this gets a column that wraps.
_LONG = 40


def _value(cell: Cell) -> float | None:
    """The number in a cell, if it holds a finite one."""
    value = cell.value if isinstance(cell, Number) else cell
    return None if value is None or isinstance(value, str) or not math.isfinite(value) else value


def _digits(cell: Cell) -> str | None:
    if (value := _value(cell)) is None:
        return None
    if isinstance(cell, Number):
        return " ± ".join(format(each, cell.format) for each in (value, cell.error) if each is not None)
    return str(value) if isinstance(value, numbers.Integral) else format(value, ".4g")


def _kinds(table: Table) -> list[str]:
    """Say of each column whether it holds a "number", a "word" or "prose"."""
    kinds = []
    for column in range(len(table.header)):
        texts = [cell for row in table.rows if isinstance(cell := row[column], str)]
        if any(len(text) > _LONG for text in texts):
            kinds.append("prose")
        else:
            kinds.append(
                "word" if texts and all(_value(row[column]) is None for row in table.rows) else "number"
            )
    return kinds


def html_prose(text: str) -> str:
    """Escape `text` for HTML, and set n_s as a symbol."""
    return re.sub(r"\bn_s\b", "<i>n</i><sub>s</sub>", html.escape(one_line(text)))


def _html_cell(cell: Cell) -> str:
    if isinstance(cell, str):
        return html.escape(one_line(cell))
    return _POWER.sub(r"&times;10<sup>\1\2</sup>", _digits(cell) or _DASH).replace("-", "&minus;")


def as_html(table: Table) -> str:
    """Return a ``<table>`` element, without title or caption."""
    kinds = _kinds(table)

    def line(tag: str, texts: Iterable[str]) -> str:
        cells = (f'<{tag} class="{kind}">{text}</{tag}>' for kind, text in zip(kinds, texts, strict=True))
        return f"<tr>{''.join(cells)}</tr>"

    head = line("th", map(html_prose, table.header))
    body = "\n".join(line("td", map(_html_cell, row)) for row in table.rows)
    return f"<table><thead>{head}</thead><tbody>\n{body}\n</tbody></table>"


def as_markdown(table: Table) -> str:
    """Return a pipe table, with its title and caption below it."""

    def text(cell: Cell) -> str:
        return for_markdown(cell) if isinstance(cell, str) else _digits(cell) or _DASH

    rule = ["---:" if kind == "number" else "---" for kind in _kinds(table)]
    rows = [map(text, table.header), rule, *(map(text, row) for row in table.rows)]
    lines = "\n".join(f"| {' | '.join(row)} |" for row in rows)
    return f"{lines}\n\n**{for_markdown(table.title)}.** {for_markdown(table.caption)}\n"


def as_csv(table: Table) -> str:
    """Return the table with all its digits, and with errors in columns of their own."""

    def text(cell: Cell) -> str:
        if isinstance(cell, str):
            return for_csv(cell)
        if (value := _value(cell)) is None:
            return ""
        return str(value) if isinstance(value, numbers.Integral) else repr(float(value))

    columns: list[list[Cell]] = []
    for place, name in enumerate(table.header):
        cells = [row[place] for row in table.rows]
        columns.append([name, *cells])
        errors = [cell.error if isinstance(cell, Number) else None for cell in cells]
        if any(error is not None for error in errors):
            columns.append([f"{name} error", *errors])
    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerows(map(text, row) for row in zip(*columns, strict=True))
    return buffer.getvalue()


def _latex_cell(cell: Cell) -> str:
    if isinstance(cell, str):
        return for_latex(cell)
    if (digits := _digits(cell)) is None:
        return "--"
    digits = _POWER.sub(r"\\times10^{\1\2}", digits).replace("%", r"\%").replace(",", r"\,")
    return f"${digits}$".replace("±", r"\pm")


def as_latex(table: Table) -> str:
    r"""A bare tabular that needs no package, to ``\input`` into a table of one's own."""
    columns = {"number": "r", "word": "l", "prose": r"p{0.4\linewidth}"}
    header = (re.sub(r"\bn\\_s\b", r"$n_\\mathrm{s}$", for_latex(name)) for name in table.header)
    lines = [
        f"% {for_latex(table.title)}. {for_latex(table.caption)}",
        rf"\begin{{tabular}}{{{''.join(columns[kind] for kind in _kinds(table))}}}",
        r"\hline",
        " & ".join(header) + r" \\",
        r"\hline",
        *(" & ".join(map(_latex_cell, row)) + r" \\" for row in table.rows),
        r"\hline",
        r"\end{tabular}",
    ]
    return "\n".join(lines) + "\n"


#: The files of a table: each one's suffix, name and writer.
TABLE_FILES: tuple[tuple[str, str, Callable[[Table], str]], ...] = (
    ("md", "Markdown", as_markdown),
    ("csv", "CSV", as_csv),
    ("tex", "LaTeX", as_latex),
)
