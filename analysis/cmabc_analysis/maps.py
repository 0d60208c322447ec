"""The covariance check: the scatter of the maps' band powers against the Gaussian predictions."""

from __future__ import annotations

import math
import textwrap
from dataclasses import dataclass
from typing import Any

import numpy as np

from cmabc_analysis.reader import Result
from cmabc_analysis.runs import Array

CONSISTENT, NOT_CONSISTENT, TOO_FEW = "consistent", "not consistent", "too few maps to tell"

#: The chance on each side that a band with the right variance is rejected: three standard deviations.
_TAIL = 0.00135
#: With fewer maps the kurtosis, and so the error of a variance, is unknown.
FEWEST_MAPS = 20


def variance_error(samples: Array) -> Array:
    """Return the relative error of the sample variance of each column.

    It is sqrt(2 / (n - 1) + k / n), with k the excess kurtosis. Band powers are sums of squares, so k is
    positive, and an estimate below zero is taken as noise.
    """
    n = len(samples)
    if n < 4:
        return np.full(samples.shape[1], math.sqrt(2 / (n - 1)))
    squares = (samples - samples.mean(axis=0)) ** 2
    plain = (squares**2).mean(axis=0) / squares.mean(axis=0) ** 2 - 3
    excess = (n - 1) * ((n + 1) * plain + 6) / ((n - 2) * (n - 3))
    return np.sqrt(2 / (n - 1) + np.maximum(excess, 0) / n)


def verdict(ratio: float, relative_error: float, count: int) -> str:
    """Judge a sample variance over its prediction.

    The sample variance is taken as a scaled chi-square with the given error. A prediction is consistent only
    if the interval of the ratio holds 1 and also rules out a variance wrong by a factor of 2.
    """
    from scipy.special import chdtri

    if count < FEWEST_MAPS:
        return TOO_FEW
    freedom = 2 / relative_error**2
    lower, upper = ratio * freedom / chdtri(freedom, [_TAIL, 1 - _TAIL])
    if not lower <= 1 <= upper:
        return NOT_CONSISTENT
    return CONSISTENT if lower > 0.5 and upper < 2 else TOO_FEW


@dataclass(frozen=True, eq=False)
class MapSet:
    """The maps finished so far: `powers` is (maps, bands), `moments` (maps, 3), `setup` arrays/maps.h5."""

    setup: dict[str, Any]
    powers: Array
    moments: Array

    @classmethod
    def read(cls, result: Result) -> MapSet | None:
        """None until the job has stored its set-up."""
        try:
            setup = result.arrays("maps")
        except KeyError:
            return None
        rows = list(result.rows("maps", ("band_powers", "moments")))
        powers = np.reshape([row["band_powers"] for row in rows], (len(rows), len(setup["input"])))
        return cls(setup, powers, np.reshape([row["moments"] for row in rows], (len(rows), 3)))

    def __len__(self) -> int:
        return len(self.powers)

    def correlation(self) -> Array:
        return np.atleast_2d(np.corrcoef(self.powers, rowvar=False))

    def skewness(self) -> tuple[float, float]:
        """Return the one-point skewness of all the maps' pixels about the true mean, 0, and its error."""
        second, third = self.moments[:, 1:].T
        scale = second.mean() ** 1.5
        linearised = (third - 1.5 * third.mean() * second / second.mean()) / scale
        return third.mean() / scale, linearised.std(ddof=1) / math.sqrt(len(self))

    def amplitude_variance(self) -> tuple[float, float]:
        """Return the variance of an amplitude fitted to all bands, over Knox's prediction, and its error.

        Correlations too weak to see in any one pair of bands add up here, as they do in sigma_8.
        """
        weights = self.setup["input"] / self.setup["variance_knox"]
        standardised = self.powers @ weights / math.sqrt(weights @ self.setup["input"])
        ratio = standardised.var(ddof=1)
        return ratio, ratio * variance_error(standardised[:, None])[0]

    def bands(self) -> list[dict[str, Any]]:
        count, setup = len(self), self.setup
        unknown = np.full(len(setup["input"]), np.nan)
        mean = self.powers.mean(axis=0) if count else unknown
        variance = self.powers.var(axis=0, ddof=1) if count > 1 else unknown
        error = variance_error(self.powers) if count > 1 else unknown
        over_knox, over_paper = variance / setup["variance_knox"], variance / setup["variance_paper"]
        columns = {
            "mean_ratio": mean / setup["input"],
            "mean_error": np.sqrt(variance / count) / setup["input"],
            "variance_over_knox": over_knox,
            "variance_over_paper": over_paper,
            "variance_error": error * over_knox,
            "variance_error_paper": error * over_paper,
            "gaussian_over_knox": setup["variance_gaussian"] / setup["variance_knox"],
            "correlation_with_next": np.append(np.diag(self.correlation(), 1), np.nan)
            if count > 2
            else unknown,
        }
        return [
            {
                "ell_min": int(setup["edges"][band]),
                "ell_max": int(setup["edges"][band + 1]) - 1,
                "maps": count,
                **{
                    key: float(values[band]) if np.isfinite(values[band]) else None
                    for key, values in columns.items()
                },
                "verdict_knox": verdict(over_knox[band], error[band], count),
                "verdict_paper": verdict(over_paper[band], error[band], count),
            }
            for band in range(len(unknown))
        ]


def summarise_maps(result: Result) -> list[dict[str, Any]]:
    """Return one row a band. What cannot be computed yet is None."""
    maps = MapSet.read(result)
    return [] if maps is None else maps.bands()


def describe(result: Result, maps: MapSet) -> str:
    """Return a sentence that says which maps these are."""
    settings = result.study["maps"]
    field = f"log-normal maps (shift {maps.setup['shift']:.4f})" if "shift" in maps.setup else "Gaussian maps"
    planned = f" of {settings['count']}" if len(maps) < settings["count"] else ""
    return (
        f"{len(maps)}{planned} {field} at nside {settings['nside']}, "
        f"mask: {maps.setup['mask']} (f_sky = {maps.setup['f_sky']:.4f})."
    )


def findings(maps: MapSet) -> list[str]:
    """Return sentences on what the table of bands does not show. It needs three maps."""
    skewness, error = maps.skewness()
    expected = maps.setup["skewness"]
    lines = [f"The one-point skewness is {skewness:.3f} +- {error:.3f}; the formula gives {expected:.3f}."]
    correlation = maps.correlation()
    for label, pairs in (
        ("neighbouring bands", np.diag(correlation, 1)),
        ("all others", correlation[np.triu_indices(len(correlation), 2)]),
    ):
        if len(pairs):
            noise = 1 / math.sqrt(len(pairs) * (len(maps) - 1))
            lines.append(
                f"The mean correlation of {label} is {pairs.mean():.3f}; "
                f"independent bands would give 0 +- {noise:.3f}."
            )
    if len(correlation) > 1:
        ratio, error = maps.amplitude_variance()
        lines.append(
            f"An amplitude fitted to all bands has variance / knox = {ratio:.2f} +- {error:.2f}: "
            f"{verdict(ratio, error / ratio, len(maps))}."
        )
    return lines


def _with_error(value: float | None, error: float | None, decimals: int) -> str:
    if value is None:
        return "-"
    return f"{value:.{decimals}f}" + ("" if error is None else f" +- {error:.{decimals}f}")


def format_maps(result: Result) -> str:
    maps = MapSet.read(result)
    if not maps:
        return f"{result.name}: no map has finished yet."
    table = [("ell", "mean / input", "variance / knox", "", "variance / paper", "", "Gaussian")]
    for row in maps.bands():
        table.append(
            (
                f"{row['ell_min']}-{row['ell_max']}",
                _with_error(row["mean_ratio"], row["mean_error"], 4),
                _with_error(row["variance_over_knox"], row["variance_error"], 2),
                row["verdict_knox"],
                _with_error(row["variance_over_paper"], row["variance_error_paper"], 2),
                row["verdict_paper"],
                f"{row['gaussian_over_knox']:.2f}",
            )
        )
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    sides = ">>><><>"
    lines = [describe(result, maps)]
    for cells in table:
        lines.append(
            "".join(f"  {c:{side}{width}}" for c, side, width in zip(cells, sides, widths, strict=True))
        )
    key = (
        '"Gaussian" is the variance / knox that a Gaussian field would have on this mask. "consistent" means '
        "within three standard deviations of 1, and a factor of 2 ruled out."
    )
    lines += ["", *(findings(maps) if len(maps) > 2 else []), textwrap.fill(key, 110)]
    return "\n".join(lines)
