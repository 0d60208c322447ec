"""Axes that several figures share."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

N_S = r"$n_\mathrm{s}$"


def n_s_axis(axes: Axes, values: Iterable[int]) -> None:
    """Make x a logarithmic n_s. Over a short range, its ticks are those of `values` that have room."""
    sizes = sorted(set(values))
    span = max(np.log(sizes[-1] / sizes[0]), 1.0)
    ticks = sizes[:1]
    for size in sizes[1:]:
        if np.log(size / ticks[-1]) > span * (0.02 + 0.016 * len(f"{size}{ticks[-1]}")):
            ticks.append(size)
    if sizes[-1] > 200 * sizes[0]:
        ticks = [10**power for power in range(len(str(sizes[-1]))) if 10**power >= sizes[0]]
    axes.set_xscale("log")
    axes.set_xlim(sizes[0] * np.exp(-0.08 * span), sizes[-1] * np.exp(0.08 * span))
    axes.set_xticks(ticks)
    axes.xaxis.set_major_formatter("{x:.0f}")
    axes.xaxis.set_minor_locator(NullLocator())
    axes.set_xlabel(f"Number of simulations, {N_S}")


def dodge(sizes: Iterable[int], place: int, count: int) -> float:
    """Return the factor on n_s that sets series `place` of `count` beside the others."""
    logs = np.log(sorted(set(sizes)))
    span = max(logs[-1] - logs[0], 1.0)
    room = min(0.08 * span, 0.7 * np.diff(logs).min(initial=np.inf))
    return float(np.exp((place - (count - 1) / 2) * min(0.018 * span, room / count)))


def _as_power(value: float, _: int) -> str:
    digits, power = f"{value:.2e}".split("e")
    factor = "" if float(digits) == 1 else rf"{float(digits):g}\times"
    return f"${factor}10^{{{int(power)}}}$"


def log_y(axes: Axes) -> None:
    """Once everything is drawn, make y logarithmic if it spans a factor of ten."""
    low, high = axes.dataLim.minposy, axes.dataLim.y1
    if not np.isfinite(low) or not high > 10 * low:
        return
    axes.set_yscale("log")
    if high < 150 * low:
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.yaxis.set_major_formatter("{x:g}" if low > 2e-4 and high < 5e4 else FuncFormatter(_as_power))
    # Minor ticks double the time that a figure takes.
    axes.yaxis.set_minor_locator(NullLocator())
