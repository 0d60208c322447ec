"""Triangle plots, drawn by GetDist."""

from __future__ import annotations

import contextlib
import io
import logging
import warnings
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from getdist import MCSamples, ParamInfo
from getdist.mcsamples import MCSamplesError
from getdist.plots import GetDistPlotter
from matplotlib import pyplot
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.text import Text
from matplotlib.ticker import FixedLocator
from numpy.typing import NDArray

from cmabc_analysis.report import style
from cmabc_analysis.statistics import weighted_quantiles

_LINE_STYLES = ("-", "--", "-.", ":")
#: Beyond this correlation a population is a line, which has no contours.
_COLLAPSED = 0.9995
_FEWEST_FOR_CONTOURS = 10
_MOST_POINTS = 500
#: What GetDist's bandwidth selection raises on samples that it cannot smooth.
_NO_DENSITY = (
    MCSamplesError,
    ValueError,
    IndexError,
    OverflowError,
    ZeroDivisionError,
    np.linalg.LinAlgError,
)


class Posterior(NamedTuple):
    label: str
    colour: str
    samples: NDArray[np.float64]
    weights: NDArray[np.float64]


class _Plotter(GetDistPlotter):
    """Shows the particles themselves in any panel where a smooth density would mislead or cannot be had."""

    colours: dict[int, str]
    with_contours: bool
    drew_particles = False

    def add_1d(self, root: Any, param: Any, *arguments: Any, ax: Any = None, **options: Any) -> Any:
        with contextlib.suppress(*_NO_DENSITY):
            if root.paramNames.hasParam(param.name):
                return super().add_1d(root, param, *arguments, ax=ax, **options)
        (values,) = _columns(root, param.name)
        self.get_axes(ax).vlines(values[:_MOST_POINTS], 0, 1, color=self.colours[id(root)], linewidth=0.8)
        return values.min(), values.max()

    def add_2d_contours(self, root: Any, *pair: Any, ax: Any = None, **options: Any) -> Any:
        names = [getattr(parameter, "name", parameter) for parameter in pair[:2]]
        x, y = _columns(root, *names)
        with contextlib.suppress(*_NO_DENSITY):
            if self.with_contours and _fills_a_plane(x, y, root.weights):
                return super().add_2d_contours(root, *pair, ax=ax, **options)
        self.drew_particles = True
        shown = _by_weight(root.weights)
        self.get_axes(ax).plot(x[shown], y[shown], ".", markersize=2, color=self.colours[id(root)], zorder=5)
        return (x.min(), x.max()), (y.min(), y.max())


def _columns(root: Any, *names: str) -> list[NDArray[np.float64]]:
    """GetDist keeps a column that does not vary only as a fixed value."""
    return [
        root[name] if root.paramNames.hasParam(name) else np.full(root.numrows, root.ranges.fixedValue(name))
        for name in names
    ]


def _by_weight(weights: NDArray[np.float64]) -> NDArray[np.intp]:
    """Pick rows in proportion to their weights, so that the density of dots is the posterior's."""
    total = weights.cumsum()
    return np.unique(total.searchsorted((np.arange(_MOST_POINTS) + 0.5) / _MOST_POINTS * total[-1]))


def _fills_a_plane(x: NDArray[np.float64], y: NDArray[np.float64], weights: NDArray[np.float64]) -> bool:
    if weights.sum() ** 2 / (weights**2).sum() < _FEWEST_FOR_CONTOURS or not (np.ptp(x) and np.ptp(y)):
        return False
    # Ranks, because a derived parameter bends the line.
    covariance = np.cov(x.argsort().argsort(), y.argsort().argsort(), aweights=weights)
    return bool(abs(covariance[0, 1]) < _COLLAPSED * np.sqrt(covariance[0, 0]) * np.sqrt(covariance[1, 1]))


@contextlib.contextmanager
def _quietly() -> Iterator[None]:
    """GetDist prints, logs and warns about each bandwidth that it falls back on."""
    before = logging.root.manager.disable
    logging.disable(logging.WARNING)
    try:
        with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logging.disable(before)


def _window(
    posteriors: Sequence[Posterior], column: int, bounds: tuple[float, float], truth: float | None
) -> tuple[float, float]:
    """The range shown. Long tails, as at n_s = 2, are cut where they would squeeze the core out of sight."""
    ends = [] if truth is None else [truth]
    for posterior in posteriors:
        far_low, low, middle, high, far_high = weighted_quantiles(
            posterior.samples[:, [column]], posterior.weights, [0.005, 0.16, 0.5, 0.84, 0.995]
        )[:, 0]
        ends += [max(far_low, middle - 5 * (middle - low)), min(far_high, middle + 5 * (high - middle))]
    margin = 0.25 * np.ptp(ends) or 0.01 * abs(ends[0]) or 1.0
    return max(min(ends) - margin, bounds[0]), min(max(ends) + margin, bounds[1])


def _for_getdist(
    posterior: Posterior,
    names: list[str],
    bounds: Sequence[tuple[float, float]],
    windows: NDArray[np.float64],
) -> MCSamples:
    # GetDist's grid spans all the samples, so a few far outliers would leave it too coarse for the core.
    near = np.all(abs(posterior.samples - windows.mean(axis=1)) <= 1.5 * np.ptp(windows, axis=1), axis=1)
    kept = near if posterior.weights[near].sum() > 0.99 * posterior.weights.sum() else slice(None)
    return MCSamples(
        samples=posterior.samples[kept],
        weights=posterior.weights[kept],
        names=names,
        ranges=dict(zip(names, bounds, strict=True)),
        sampler="uncorrelated",
        settings={"contours": [0.68, 0.95], "fine_bins_2D": 128},
    )


def _fit(label: Text, inches: float) -> None:
    """Shrink a label that would run into its neighbour's."""
    length = label.get_window_extent().width / pyplot.rcParams["figure.dpi"]
    if length > 0.95 * inches:
        label.set_fontsize(float(label.get_fontsize()) * 0.95 * inches / length)


def draw_triangle(
    posteriors: Sequence[Posterior],
    labels: Sequence[str],
    bounds: Sequence[tuple[float, float]],
    truths: Sequence[float | None],
    *,
    with_contours: bool,
) -> tuple[Figure, bool]:
    """Return the figure, and whether any panel shows particles in place of contours."""
    size = len(labels)
    width = min(2.6 + 1.1 * size, 11)
    names = [f"p{column}" for column in range(size)]
    windows = np.array(
        [_window(posteriors, column, bounds[column], truths[column]) for column in range(size)]
    )
    looks: list[dict[str, Any]] = [
        {"color": posterior.colour, "ls": _LINE_STYLES[place % len(_LINE_STYLES)], "lw": 1.3}
        for place, posterior in enumerate(posteriors)
    ]
    with _quietly(), pyplot.ioff():
        roots = [_for_getdist(posterior, names, bounds, windows) for posterior in posteriors]
        plotter = _Plotter.get_subplot_plotter(width_inch=width, scaling=False)
        plotter.colours = {id(root): look["color"] for root, look in zip(roots, looks, strict=True)}
        plotter.with_contours = with_contours
        plotter.settings.constrained_layout = True
        plotter.settings.line_labels = False
        plotter.settings.axes_fontsize = 10 if size < 5 else 9
        plotter.settings.axis_tick_x_rotation = 45 if size > 3 else 0
        plotter.settings.axis_marker_color = style.GREY
        plotter.settings.axis_marker_ls = ":"
        plotter.settings.axis_marker_lw = 1
        plotter.settings.solid_contour_palefactor = 0.55
        try:
            plotter.triangle_plot(
                roots,
                [ParamInfo(name=name) for name in names],
                contour_args=[
                    looks[0] | {"filled": True, "alpha": 0.55},
                    *(look | {"filled": False} for look in looks[1:]),
                ],
                line_args=looks,
                markers={name: truth for name, truth in zip(names, truths, strict=True) if truth is not None},
                param_limits=dict(zip(names, windows.tolist(), strict=True)),
            )
        finally:
            pyplot.close(plotter.fig)
    figure, grid = plotter.fig, plotter.subplots
    for place, label in enumerate(labels):
        _fit(grid[-1, place].set_xlabel(label, fontsize=13), (width - 0.8) / size)
        if place:
            grid[place, 0].set_ylabel(label, fontsize=grid[-1, place].xaxis.label.get_fontsize())
    for axis in [*(axes.xaxis for axes in grid[-1]), *(axes.yaxis for axes in grid[1:, 0])]:
        # GetDist's choice of ticks is good but slow, and every panel that shares the axis would repeat it.
        low, high = axis.get_view_interval()
        axis.set_major_locator(
            FixedLocator([tick for tick in axis.get_majorticklocs() if low <= tick <= high])
        )
    figure.align_labels([*grid[-1], *grid[1:-1, 0]])
    figure.get_layout_engine().set(rect=(0.01, 0.01, 0.98, 0.98))
    for posterior, look in zip(posteriors, looks, strict=True):
        grid[0, 0].add_line(Line2D([], [], label=posterior.label, **look))
    style.legend_above(figure)
    return figure, plotter.drew_particles
