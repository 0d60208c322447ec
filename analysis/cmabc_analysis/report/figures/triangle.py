"""Triangle plots: each parameter's density, and each pair's regions from that pair's joint sample."""

from __future__ import annotations

import contextlib
import io
import itertools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import matplotlib.figure
import numpy as np
from getdist import MCSamples
from getdist.mcsamples import MCSamplesError
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgba
from matplotlib.text import Text
from matplotlib.ticker import MaxNLocator

from cmabc_analysis.output import style
from cmabc_analysis.output.symbols import axis_label
from cmabc_analysis.posterior.getdist_samples import quietly
from cmabc_analysis.posterior.regions import Regions, fills_a_plane
from cmabc_analysis.posterior.sample import Sample
from cmabc_analysis.posterior.statistics import Array, weighted_quantiles

_LINE_STYLES = ("-", "--", "-.", ":")
_MOST_POINTS = 500
#: A panel ends this many sizes of the 68% region beyond it. At n_s = 3, the 95% region reaches three.
_MOST_BEYOND_CORE = 4
#: A triangle shows all the parameters up to the first number, and beyond it a choice of the second.
_MOST_PARAMETERS, _CHOSEN_PARAMETERS = 10, 7
#: What a lensing survey quotes.
HEADLINE = ("Omega_m", "S8", "sigma_8", "w0", "wa")
#: What GetDist's bandwidth selection raises on samples that it cannot smooth.
_NO_DENSITY = (
    MCSamplesError,
    ValueError,
    IndexError,
    OverflowError,
    ZeroDivisionError,
    np.linalg.LinAlgError,
)


class Curve(NamedTuple):
    """One posterior of a figure. It has no entry in the legend if its `label` is empty."""

    label: str
    colour: str
    sample: Sample


class Triangle(NamedTuple):
    """The figure, and which of "contours", "particles" and "nothing" its panels show of some pair."""

    figure: matplotlib.figure.Figure
    shown: set[str]


class _Figure(matplotlib.figure.Figure):
    def _repr_png_(self) -> bytes:
        """Jupyter shows it even if pyplot has never been used."""
        self.savefig(image := io.BytesIO(), format="png", dpi=110)
        return image.getvalue()


def choose_parameters(samples: Sequence[Sample]) -> list[str]:
    """All that vary or, of too many, the headline ones, the derived ones and those that the data tell most of."""
    sample = samples[0]
    names = [
        name
        for name in sample.varying
        if all(name in each.names and len(each.finite(name)[1]) for each in samples)
    ]
    if len(names) <= _MOST_PARAMETERS:
        return names

    def share_of_prior(name: str) -> float:
        if name in HEADLINE or name not in sample.bounds:
            return -1 - (name in HEADLINE)
        low, high = weighted_quantiles(*sample.finite(name), [0.16, 0.84])[:, 0]
        return float(high - low) / width if (width := sample.prior_width(name)) else 1

    chosen = sorted(names, key=share_of_prior)[:_CHOSEN_PARAMETERS]
    return [name for name in names if name in chosen]


def _core(sample: Sample, name: str) -> Array:
    """The range to show. Long tails, as at n_s = 2, are cut where they would squeeze the core out of sight."""
    levels = [0.005, 0.16, 0.5, 0.84, 0.995]
    far_low, low, middle, high, far_high = weighted_quantiles(*sample.finite(name), levels)[:, 0]
    return np.array([max(far_low, middle - 5 * (middle - low)), min(far_high, middle + 5 * (high - middle))])


def _window(ends: list[float], bounds: Array) -> tuple[float, float]:
    margin = 0.12 * np.ptp(ends) or 0.01 * abs(ends[0]) or 1.0
    return max(min(ends) - margin, bounds[:, 0].min()), min(max(ends) + margin, bounds[:, 1].max())


def _by_weight(weights: Array) -> Array:
    """Pick rows in proportion to their weights, so that the density of dots is the posterior's."""
    total = weights.cumsum()
    return np.unique(total.searchsorted((np.arange(_MOST_POINTS) + 0.5) / _MOST_POINTS * total[-1]))


def _draw_density(axes: Axes, sample: Sample, name: str, look: dict[str, Any]) -> None:
    values, weights = sample.finite(name)
    # GetDist's grid spans all the samples, so a few far outliers would leave it too coarse for the core.
    window = np.array(axes.get_xlim())
    near = abs(values[:, 0] - window.mean()) <= 1.5 * np.ptp(window)
    with contextlib.suppress(*_NO_DENSITY), quietly():
        ranges = {"x": sample.range(name)}
        chain = MCSamples(
            samples=values[near], weights=weights[near], names=["x"], ranges=ranges, sampler="uncorrelated"
        )
        if (density := chain.get1DDensity("x")) is not None:
            axes.plot(density.x, density.P / density.P.max(), **look)
            return
    axes.vlines(values[_by_weight(weights), 0], 0, 1, color=look["color"], linewidth=0.8, label=look["label"])


def _draw_pair(axes: Axes, pair: Sample, look: dict[str, Any], is_filled: bool) -> tuple[str, Array]:
    """Return what is shown, and the (2, 2) range that it takes."""
    values, weights = pair.finite(*pair.names)
    if not fills_a_plane(values, weights):
        axes.plot(*values[_by_weight(weights)].T, ".", markersize=2, color=look["color"], zorder=5)
        return "particles", np.array([_core(pair, name) for name in pair.names])
    regions = Regions(values, weights, np.array([pair.range(name) for name in pair.names]))
    field = (regions.mesh[..., 0], regions.mesh[..., 1], regions.log_density)
    levels = np.unique(regions.levels())
    if is_filled:
        colours = [to_rgba(look["color"], alpha) for alpha in (0.22, 0.5)]
        axes.contourf(*field, [*levels, regions.log_density.max() + 1], colors=colours)
    axes.contour(
        *field, levels, colors=[look["color"]], linestyles=[look["ls"]], linewidths=0.8 if is_filled else 1.2
    )
    core, whole = regions.extent(0.68), regions.extent(0.95)
    room = _MOST_BEYOND_CORE * np.ptp(core, axis=1, keepdims=True)
    return "contours", whole.clip(core[:, :1] - room, core[:, 1:] + room)


def _fit(label: Text, inches: float) -> None:
    """Shrink a label that would run into its neighbour's."""
    length = label.get_window_extent().width / label.figure.dpi
    if length > 0.95 * inches:
        label.set_fontsize(float(label.get_fontsize()) * 0.95 * inches / length)


def _ticks(low: float, high: float) -> list[float]:
    """Round values away from the ends, where the labels of two panels would meet."""
    low, high = low + 0.08 * (high - low), high - 0.08 * (high - low)
    values = MaxNLocator(4, steps=[1, 2, 4, 5, 10]).tick_values(low, high)
    return [value for value in values if low <= value <= high]


def _dress(
    grid: dict[tuple[int, int], Axes], labels: list[str], truths: list[float | None], inches: float
) -> None:
    size = len(labels)
    windows = [grid[place, place].get_xlim() for place in range(size)]
    ticks = [_ticks(*window) for window in windows]
    line: dict[str, Any] = {"color": style.GREY, "linestyle": ":", "linewidth": 1}
    for (row, column), axes in grid.items():
        axes.set_xticks(ticks[column])
        axes.tick_params(labelsize=10 if size < 5 else 9, labelbottom=row == size - 1, labelleft=not column)
        axes.tick_params(axis="x", labelrotation=45 if size > 2 else 0)
        if (truth := truths[column]) is not None:
            axes.axvline(truth, **line)
        if row == column:
            axes.set(ylim=(0, 1.08), yticks=[])
            continue
        axes.set(yticks=ticks[row], xlim=windows[column], ylim=windows[row])
        if (truth := truths[row]) is not None:
            axes.axhline(truth, **line)
    for place, label in enumerate(labels):
        _fit(text := grid[size - 1, place].set_xlabel(label, fontsize=13), inches)
        if place:
            grid[place, 0].set_ylabel(label, fontsize=text.get_fontsize())


def draw_triangle(curves: Sequence[Curve], names: Sequence[str], truths: Mapping[str, float]) -> Triangle:
    """Draw the parameters `names`, which every curve has. The first curve's regions are filled."""
    size = len(names)
    width = min(2.6 + 1.1 * size, 11)
    figure = _Figure(figsize=(width, width), layout="constrained")
    FigureCanvasAgg(figure)
    figure.get_layout_engine().set(wspace=0, hspace=0, w_pad=0.03, h_pad=0.03)  # type: ignore[union-attr,call-arg]
    places = figure.add_gridspec(size, size)
    grid = {
        (row, column): figure.add_subplot(places[row, column])
        for row in range(size)
        for column in range(row + 1)
    }
    looks: list[dict[str, Any]] = [
        {"color": curve.colour, "ls": line, "label": curve.label}
        for curve, line in zip(curves, itertools.cycle(_LINE_STYLES))
    ]
    ends = {name: [end for curve in curves for end in _core(curve.sample, name)] for name in names}
    shown = set()
    for column, row in itertools.combinations(range(size), 2):
        axes, pairs = grid[row, column], [curve.sample.pair(names[column], names[row]) for curve in curves]
        for pair, look in zip(pairs, looks, strict=True):
            if pair is None:
                shown.add("nothing")
                continue
            kind, extent = _draw_pair(axes, pair, look, look is looks[0])
            shown.add(kind)
            for name, span in zip(pair.names, extent.tolist(), strict=True):
                ends[name] += span
        if all(pair is None for pair in pairs):
            axes.text(
                0.5,
                0.5,
                "no joint\nregion",
                ha="center",
                va="center",
                color=style.GREY,
                backgroundcolor="white",
                transform=axes.transAxes,
            )
    for place, name in enumerate(names):
        bounds = np.array([curve.sample.range(name) for curve in curves])
        grid[place, place].set_xlim(
            _window(ends[name] + [truths[name]] if name in truths else ends[name], bounds)
        )
        for curve, look in zip(curves, looks, strict=True):
            _draw_density(grid[place, place], curve.sample, name, look)
    labels = [axis_label(curves[0].sample.label(name)) for name in names]
    _dress(grid, labels, [truths.get(name) for name in names], (width - 0.8) / size)
    figure.align_xlabels([grid[size - 1, place] for place in range(size)])
    figure.align_ylabels([grid[place, 0] for place in range(1, size)])
    style.legend_above(figure)
    return Triangle(figure, shown)
