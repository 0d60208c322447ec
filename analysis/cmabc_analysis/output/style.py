"""The look of every figure. pyplot is never used, so a caller's backend and open figures are left alone."""

from __future__ import annotations

import re
from contextlib import AbstractContextManager
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from matplotlib.text import Text
from matplotlib.ticker import ScalarFormatter

from cmabc_analysis.output.escape import one_line

#: Okabe & Ito's palette, which readers with any common colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY, BLACK = COLOURS
GREY = "#666666"
#: Series differ in marker too, for print in grey.
MARKERS = ("o", "s", "D", "^", "v", "P", "X", "*")
DIVERGING = "RdBu_r"
SEQUENTIAL = "viridis"
#: The width of a legend's entry without its text.
_LEGEND_KEY_INCHES = 0.56

_SETTINGS = {
    # STIX comes with matplotlib, matches a journal's Times, and embeds in a PDF twice as fast as DejaVu.
    "font.family": ["STIXGeneral", "DejaVu Sans"],
    "mathtext.fontset": "stix",
    "font.size": 10,
    "axes.labelsize": 11,
    "axes.titlesize": 11,
    # A fixed height spares the search for what lies under each title.
    "axes.titley": 1.0,
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.formatter.limits": (-4, 5),
    "axes.formatter.useoffset": False,
    "lines.linewidth": 1.3,
    "lines.markersize": 4.5,
    "errorbar.capsize": 2,
    "legend.frameon": False,
    "legend.columnspacing": 1.4,
    "legend.handletextpad": 0.5,
    "xtick.direction": "in",
    "ytick.direction": "in",
    "image.cmap": SEQUENTIAL,
    # The same for layout and saving, so that text is measured once.
    "figure.dpi": 150,
    # Journals refuse Type 3 fonts.
    "pdf.fonttype": 42,
}


def report_style() -> AbstractContextManager[None]:
    """The settings under which sections run, whatever the user's matplotlibrc says."""
    return matplotlib.style.context(["default", _SETTINGS])


def panels(
    rows: int = 1, columns: int = 1, *, size: tuple[float, float] = (3.6, 2.7), **sharing: Any
) -> tuple[Figure, Any]:
    """Return a figure and its (rows, columns) array of axes, each of `size` inches with its labels."""
    figure = Figure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
    FigureCanvasAgg(figure)
    return figure, figure.subplots(rows, columns, squeeze=False, **sharing)


def _text_inches(figure: Figure, text: str) -> float:
    return Text(text=text, figure=figure).get_window_extent().width / figure.dpi


def legend_above(figure: Figure, columns: int | None = None, *, last: str | None = None) -> None:
    """Give all the panels one legend, where it can cover no data. The figure grows to hold it."""
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True):
            entries.setdefault(label, handle)
    if not entries:
        return
    if last in entries:
        entries[last] = entries.pop(last)
    width, height = figure.get_size_inches()
    inches = np.array([_text_inches(figure, label) + _LEGEND_KEY_INCHES for label in entries])

    def fits(count: int) -> bool:
        return bool(sum(column.max() for column in np.array_split(inches, count)) < width)

    # The fewest lines that fit, filled as evenly as they can be.
    counts = [-(-len(entries) // lines) for lines in range(1, len(entries) + 1)]
    columns = columns or next(filter(fits, counts), 1)
    figure.set_size_inches(max(width, inches.max()), height + 0.2 * -(-len(entries) // columns) + 0.1)
    figure.legend(entries.values(), entries, loc="outside upper center", ncols=columns)


class _PowerFormatter(ScalarFormatter):
    """Typesets only the common factor: matplotlib's own option typesets every tick, which is slow."""

    def get_offset(self) -> str:
        offset = super().get_offset().replace("\N{MINUS SIGN}", "-")
        return re.sub(r"^1e(-?\d+)$", r"$\\times10^{\1}$", offset)


def finish(figure: Figure) -> None:
    """Fix the layout once. Left to savefig, it is repeated for each file, with a spare drawing pass."""
    for axes in figure.axes:
        for axis in (axes.xaxis, axes.yaxis):
            if type(axis.get_major_formatter()) is ScalarFormatter:
                axis.set_major_formatter(_PowerFormatter())
    if (engine := figure.get_layout_engine()) is not None:
        engine.execute(figure)
        figure.set_layout_engine(None)


def reference_line(axes: Axes, y: float, label: str | None = None) -> None:
    """Mark the value that the data should have."""
    axes.axhline(y, color=GREY, linestyle=":", linewidth=1, label=label, zorder=1)


def plain(text: str, limit: int = 48) -> str:
    """Return a user's text so that matplotlib draws it as it is, on one line of bounded length."""
    text = one_line(text)
    text = text if len(text) <= limit else f"{text[: limit - 1]}…"
    return text.replace("$", r"\$")
