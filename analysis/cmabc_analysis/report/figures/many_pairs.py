"""One statistic of more pairs of redshift bins than can each have a panel."""

from __future__ import annotations

import matplotlib
import matplotlib.figure
import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import BoundaryNorm

from cmabc_analysis.output import style
from cmabc_analysis.posterior.statistics import Array

_COLUMNS = 4
#: A panel shows so many decades below its highest value.
_DECADES = 4
#: In standard deviations: where the colours of residuals end.
_LARGEST_RESIDUAL = 4


def draw_curves(
    pairs: Array, x: Array, data: Array, fit: Array, *, labels: tuple[str, str], sides: tuple[str, str]
) -> matplotlib.figure.Figure:
    """Draw a panel for each second bin, and in it the size of the data and of the fit for each first bin."""
    firsts, seconds = (np.unique(side) for side in pairs.T)
    columns = min(_COLUMNS, len(seconds))
    figure, grid = style.panels(-(-len(seconds) // columns), columns, size=(2.7, 2.1), sharex=True)
    scale = ScalarMappable(BoundaryNorm(np.arange(firsts[0] - 0.5, firsts[-1] + 1), 256), "viridis")
    for axes, second in zip(grid.flat, seconds, strict=False):
        in_panel = pairs[:, 1] == second
        for first in np.unique(pairs[in_panel, 0]):
            own = np.flatnonzero(in_panel & (pairs[:, 0] == first))
            own, colour = own[np.argsort(x[own])], scale.to_rgba(first)
            axes.plot(x[own], np.abs(fit[own]), color=colour, linewidth=0.8)
            axes.plot(x[own], np.abs(data[own]), "o", color=colour, markersize=1.5, markeredgewidth=0)
        top = np.nanmax(np.abs(fit[in_panel]))
        bottom = max(top / 10**_DECADES, np.nanmin(np.abs(fit[in_panel])))
        axes.set(xscale="log", yscale="log", ylim=(bottom / 2, 3 * top))
        axes.set_title(f"{sides[1]} {second}", fontsize=10)
    for axes, above in zip(grid.flat[len(seconds) :], grid.flat[len(seconds) - columns :], strict=False):
        axes.remove()
        above.tick_params(labelbottom=True)
    figure.colorbar(
        scale, ax=list(grid.flat[: len(seconds)]), ticks=firsts, label=sides[0], shrink=0.6, aspect=30
    )
    figure.supxlabel(labels[0], fontsize=12)
    figure.supylabel(f"Size of {labels[1]}", fontsize=12)
    return figure


def draw_residuals(
    pairs: Array, x: Array, residuals: Array, *, sides: tuple[str, str]
) -> matplotlib.figure.Figure:
    """Draw a cell for each pair, and in it a stripe for each point, with x rising to the right."""
    (firsts, column), (seconds, row) = (np.unique(side, return_inverse=True) for side in pairs.T)
    order = np.lexsort([x, column, row])
    cell = (row * len(firsts) + column)[order]
    place = np.arange(len(cell)) - np.searchsorted(cell, cell)
    width = place.max() + 1
    image = np.full((len(seconds), len(firsts) * width), np.nan)
    image[row[order], column[order] * width + place] = residuals[order]
    figure, [[axes]] = style.panels(size=(10.5, 1.2 + 0.3 * len(seconds)))
    limits = {"vmin": -_LARGEST_RESIDUAL, "vmax": _LARGEST_RESIDUAL}
    extent = 0, len(firsts), len(seconds), 0
    shown = axes.imshow(image, "RdBu_r", aspect="auto", interpolation="nearest", extent=extent, **limits)
    for axis, bins, name in zip((axes.xaxis, axes.yaxis), (firsts, seconds), sides, strict=True):
        axis.set_ticks(np.arange(len(bins)) + 0.5, labels=bins)
        axis.set_ticks(np.arange(len(bins) + 1), minor=True)
        axis.set_label_text(name)
    axes.tick_params(which="both", length=0)
    axes.grid(which="minor", color="0.3", linewidth=0.6)
    figure.colorbar(shown, label=r"(data - fit) / $\sigma$")
    return figure
