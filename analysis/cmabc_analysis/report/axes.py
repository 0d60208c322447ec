"""Axes that several figures share."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter, NullLocator

N_S = r"$n_\mathrm{s}$"


def n_s_axis(axes: Axes, values: Iterable[int], *, labelled: bool = True) -> None:
    """Make x a logarithmic n_s, with ticks at those of `values` that leave room for their numbers."""
    sizes = sorted(set(values))
    span = max(np.log(sizes[-1] / sizes[0]), 1.0)
    ticks = sizes[:1]
    for size in sizes[1:]:
        if np.log(size / ticks[-1]) > span * (0.02 + 0.016 * len(f"{size}{ticks[-1]}")):
            ticks.append(size)
    axes.set_xscale("log")
    axes.set_xlim(sizes[0] * np.exp(-0.08 * span), sizes[-1] * np.exp(0.08 * span))
    axes.set_xticks(ticks)
    axes.xaxis.set_major_formatter("{x:.0f}")
    axes.xaxis.set_minor_locator(NullLocator())
    if labelled:
        axes.set_xlabel(f"Number of simulations, {N_S}")


def dodge(sizes: Iterable[int], place: int, count: int) -> float:
    """Return the factor on n_s that sets series `place` of `count` beside the others."""
    logs = np.log(sorted(set(sizes)))
    span = max(logs[-1] - logs[0], 1.0)
    return float(np.exp((place - (count - 1) / 2) * span * min(0.018, 0.08 / count)))


def _tick_number(value: float, _: int) -> str:
    if 1e-3 <= value < 1e4:
        return f"{value:g}"
    digits, power = f"{value:.2e}".split("e")
    factor = "" if float(digits) == 1 else rf"{float(digits):g}\times"
    return rf"$\mathdefault{{{factor}10^{{{int(power)}}}}}$"


def log_y(axes: Axes) -> None:
    """Make y logarithmic once everything is drawn, with readable ticks over a narrow or a very wide range."""
    if not np.isfinite(axes.dataLim.minposy) or axes.dataLim.y1 <= 0:
        return
    axes.set_yscale("log")
    low, high = axes.get_ylim()
    if high < 3 * low:
        axes.set_yscale("linear")
        return
    if high < 100 * low:
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.yaxis.set_major_formatter(FuncFormatter(_tick_number))
    elif low > 1e-4 and high < 1e4:
        axes.yaxis.set_major_formatter(FuncFormatter(_tick_number))
    # Minor ticks double the time that a figure takes.
    axes.yaxis.set_minor_locator(NullLocator())
    axes.yaxis.set_minor_formatter(NullFormatter())
