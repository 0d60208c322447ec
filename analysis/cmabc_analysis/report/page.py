"""Saves the parts of each section, and writes the page that shows them."""

from __future__ import annotations

import html
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

from cmabc_analysis.output.escape import UniqueNames, for_file_name, one_line
from cmabc_analysis.output.style import finish
from cmabc_analysis.report.formats import TABLE_FILES, as_html, html_prose
from cmabc_analysis.report.parts import Figure, Note, Part, Table

_CSS = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1a1a1a; background: #fff; max-width: 84rem;
  margin: 0 auto; padding: 1rem 1.5rem 4rem; overflow-wrap: anywhere; }
h2 { margin-top: 3rem; border-bottom: 2px solid #0072b2; }
h3 { margin: 2rem 0 .25rem; font-size: 1.05rem; }
p { max-width: 52rem; margin: .4rem 0; }
a { color: #005a8e; }
nav li { margin-bottom: .4rem; }
nav small { display: block; }
nav a { display: inline-block; text-decoration: none; }
nav a:hover { text-decoration: underline; }
figure { margin: 0; }
img { max-width: 100%; height: auto; }
.caption { color: #444; font-size: .92rem; }
.files { white-space: nowrap; }
.warning { border-left: 4px solid #d55e00; background: #fdf1e8; padding: .4rem .8rem; }
.scroll { overflow: auto; max-height: 85vh; }
table { border-collapse: separate; border-spacing: 0; font-size: .8rem; font-variant-numeric: tabular-nums;
  overflow-wrap: normal; }
th { position: sticky; top: 0; background: #fff; border-bottom: 1px solid #1a1a1a; vertical-align: bottom; }
th, td { padding: .2rem .4rem; text-align: left; }
td { white-space: nowrap; vertical-align: top; }
td.prose { white-space: normal; min-width: min(20rem, 50vw); overflow-wrap: anywhere; }
.number { text-align: right; }
sub, sup { line-height: 0; }
tbody tr:nth-child(even) { background: #f3f5f7; }
@media (max-width: 40rem) { body { padding: .5rem .7rem 3rem; } h1 { font-size: 1.4rem; } }
@media print { .scroll { max-height: none; overflow: visible; } figure { break-inside: avoid; } }
"""
#: Figures are shown at this many CSS pixels an inch, so that their type is about as large as the page's.
_PIXELS_PER_INCH = 108
_FOLDED = ("method", "covariance", "distance", "n_s", "runs")


@dataclass(frozen=True)
class Rendered:
    """A section whose files are saved: its HTML, and its entry in the contents."""

    body: str
    contents: str
    is_empty: bool


def _text(text: str) -> str:
    return html.escape(one_line(text))


def _caption(part: Figure | Table, files: Iterable[tuple[str, str]]) -> str:
    links = " · ".join(f'<a href="{path}">{name}</a>' for path, name in files)
    return f'<p class="caption">{html_prose(part.caption)} <span class="files">{links}</span></p>'


def _save_figure(figure: Figure, stem: str, folder: Path) -> str:
    drawing, base = figure.drawing, f"figures/{stem}"
    (folder / "figures").mkdir(exist_ok=True)
    finish(drawing)
    drawing.savefig(folder / f"{base}.png")
    drawing.savefig(folder / f"{base}.pdf", metadata={"CreationDate": None})
    width, height = (round(inches * _PIXELS_PER_INCH) for inches in drawing.get_size_inches())
    image = f'<img src="{base}.png" width="{width}" height="{height}" alt="{_text(figure.title)}">'
    caption = _caption(figure, [(f"{base}.pdf", "PDF"), (f"{base}.png", "PNG")])
    return f'<figure><a href="{base}.png">{image}</a><figcaption>{caption}</figcaption></figure>'


def _fold(table: Table) -> tuple[str, Table]:
    """Move what all the rows have in common into a line, so that a narrow screen has room for their numbers."""
    shared = {
        place: f"{name}: {table.rows[0][place]}"
        for place, name in enumerate(table.header)
        if name in _FOLDED and len({row[place] for row in table.rows}) == 1
    }
    kept = [place for place in range(len(table.header)) if place not in shared]
    header, *rows = ([row[place] for place in kept] for row in [table.header, *table.rows])
    return " · ".join(shared.values()), replace(table, header=list(map(str, header)), rows=rows)


def _save_table(table: Table, stem: str, folder: Path) -> str:
    (folder / "tables").mkdir(exist_ok=True)
    for suffix, _, write in TABLE_FILES:
        (folder / f"tables/{stem}.{suffix}").write_text(write(table), encoding="utf-8")
    caption = _caption(table, [(f"tables/{stem}.{suffix}", name) for suffix, name, _ in TABLE_FILES])
    shared, rest = _fold(table)
    line = f'<p class="caption"><b>{html_prose(shared)}</b></p>' if shared else ""
    return f'{caption}{line}<div class="scroll" tabindex="0">{as_html(rest)}</div>'


def render_section(prefix: str, title: str, parts: Iterable[Part], folder: Path) -> Rendered:
    """Save the parts under `folder` as they come. `prefix` is a file name that no other section has."""
    names = UniqueNames()
    blocks, links = [], []
    for part in parts:
        if isinstance(part, Note):
            blocks.append(f'<p class="{"warning" if part.warning else "note"}">{html_prose(part.text)}</p>')
            continue
        # A prefix never holds two hyphens in a row, so no two sections can share a stem.
        stem = names.take(f"{prefix}--{for_file_name(part.name)}")
        saved = (
            _save_figure(part, stem, folder) if isinstance(part, Figure) else _save_table(part, stem, folder)
        )
        blocks.append(f'<h3 id="{stem}">{html_prose(part.title)}</h3>\n{saved}')
        links.append(f'<a href="#{stem}">{html_prose(part.title)}</a>')
    return Rendered(
        "\n".join([f'<section><h2 id="{prefix}">{_text(title)}</h2>', *blocks, "</section>"]),
        f'<li><a href="#{prefix}"><b>{_text(title)}</b></a> <small>{" · ".join(links)}</small></li>',
        not blocks,
    )


def page(title: str, sections: list[Rendered]) -> str:
    """The whole page. It has no script and loads nothing but its own images."""
    lines = [
        "<!DOCTYPE html>",
        '<html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{_text(title)}</title><style>{_CSS}</style></head><body>",
        f"<h1>{_text(title)}</h1>",
        "<nav><ul>",
        *(section.contents for section in sections),
        "</ul></nav><main>",
        *(section.body for section in sections),
        "</main></body></html>",
    ]
    return "\n".join(lines) + "\n"
