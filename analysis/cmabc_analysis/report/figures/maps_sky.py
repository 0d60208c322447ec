"""The picture of the example map."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.patches import Circle, Ellipse
from matplotlib.ticker import MaxNLocator

from cmabc_analysis.output import style
from cmabc_analysis.report.parts import Figure
from cmabc_analysis.results.runs import Array

_MASKED = "#c8c8c8"


def mollweide(longitude: Array, latitude: Array) -> tuple[Array, Array]:
    """Project degrees onto the stored image: x from -2 to 2, with longitude growing leftwards."""
    angles = np.linspace(-np.pi / 2, np.pi / 2, 2001)
    angle = np.interp(np.pi * np.sin(np.radians(latitude)), 2 * angles + np.sin(2 * angles), angles)
    return -longitude / 90 * np.cos(angle), np.sin(angle)


def _graticule(axes: Any) -> None:
    line = {"color": "white", "linewidth": 0.4, "alpha": 0.7}
    sweep = np.linspace(-1, 1, 181)
    for longitude in range(-120, 121, 60):
        axes.plot(*mollweide(np.full(181, longitude), 90 * sweep), **line)
        axes.text(-longitude / 90, -0.07, f"{longitude % 360}°", ha="center", va="center", fontsize=7)
    for latitude in range(-60, 61, 30):
        x, y = mollweide(180 * sweep, np.full(181, latitude))
        axes.plot(x, y, **line)
        label = f"{latitude}°".replace("-", "\N{MINUS SIGN}")
        axes.text(x[-1] - 0.04 - 0.06 * abs(y[-1]), 1.07 * y[-1], label, ha="right", va="center", fontsize=7)


def _sticks(axes: Any, shear: Array, half: float) -> float:
    """Draw the shear on the zoom, and return that of a stick as long as its cell."""
    gamma, cell = shear[0] + 1j * shear[1], 2 * half / shear.shape[1]
    full = float(np.nanquantile(np.abs(gamma), 0.9))
    stick = np.abs(gamma) / full * cell * np.exp(0.5j * np.angle(gamma))
    steps = (np.arange(len(gamma)) + 0.5) * cell - half
    centres = steps + 1j * steps[:, None]
    ends = np.stack([centres - stick / 2, centres + stick / 2], axis=-1)[np.isfinite(gamma)]
    # The axis counts degrees east, which grow leftwards.
    lines = np.stack([-ends.real, ends.imag], axis=-1)
    axes.add_collection(LineCollection(list(lines), colors="white", linewidths=0.8), autolim=False)
    return full


def sky_figure(example: dict[str, Any], bins: int, frame_is_assumed: bool) -> Figure:
    """Draw the stored `example` map on the whole sky, with a close-up beside it."""
    has_shear = "zoom_shear" in example and np.isfinite(example["zoom_shear"]).any()
    size, widths = ((4.6, 4.3), (1.45, 1)) if has_shear else ((4.2, 3.5), (2.4, 1))
    figure, ((whole, zoom),) = style.panels(1, 2, size=size, width_ratios=widths)
    values = np.concatenate([example["mollweide"].ravel(), example["zoom"].ravel()])
    low, high = np.nanquantile(values, [0.002, 0.998]) if np.isfinite(values).any() else (-1, 1)
    look = {"vmin": low, "vmax": high, "origin": "lower", "cmap": style.SEQUENTIAL}

    whole.add_patch(Ellipse((0, 0), 4, 2, facecolor=_MASKED, linewidth=0, zorder=-1))
    image = whole.imshow(example["mollweide"], extent=(-2, 2, -1, 1), **look)
    _graticule(whole)
    whole.add_patch(Ellipse((0, 0), 4, 2, fill=False, linewidth=0.6, clip_on=False))
    longitude, latitude = example["zoom_centre"]
    x, y = mollweide(longitude, latitude)
    whole.add_patch(Circle((float(x), float(y)), 0.1, fill=False, edgecolor=style.VERMILION, linewidth=1.6))
    whole.set(xlim=(-2.25, 2.02), ylim=(-1.02, 1.02))
    whole.set_axis_off()

    half = example["zoom_degrees"] / 2
    zoom.imshow(example["zoom"], extent=(half, -half, -half, half), **look)
    zoom.set(facecolor=_MASKED, xlabel="east [deg]", ylabel="north [deg]")
    figure.colorbar(
        image,
        ax=[whole, zoom],
        location="bottom",
        shrink=0.5,
        aspect=35,
        extend="both",
        ticks=MaxNLocator(5),
        label=r"convergence $\kappa$",
    )
    of_bin = f" of redshift bin {bins}" if bins > 1 else ""
    caption = (
        f"The first map{of_bin}, without shape noise; compare Figure 1 of the "
        "paper. Left: Mollweide projection in ecliptic coordinates, with the masked sky in grey. Right: a square "
        f"{2 * half:g}° wide inside the circle, at longitude {longitude % 360:.0f}° and latitude {latitude:.0f}°."
    )
    if has_shear:
        full = _sticks(zoom, example["zoom_shear"], half)
        caption += f" The sticks are the mean shear of their cells; one as long as a cell is {full:.2g}."
    if frame_is_assumed:
        caption += (
            " The mask's file names no frame, so it was taken as Galactic; maps.mask_frame changes that."
        )
    return Figure("sky", "Shear over convergence" if has_shear else "A convergence map", caption, figure)
