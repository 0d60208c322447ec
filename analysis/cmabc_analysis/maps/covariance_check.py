"""The covariance check: the scatter of the maps' band powers against the Gaussian predictions."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cmabc_analysis.maps.scatter import (
    FEWEST_MAPS,
    fitted_amplitudes,
    mean_with_error,
    variance_error,
    variance_with_error,
    verdict,
    weighted_covariance,
)
from cmabc_analysis.results.reader import Result
from cmabc_analysis.results.runs import Array


@dataclass(frozen=True, eq=False)
class MapSet:
    """The maps finished so far.

    Attributes
    ----------
    setup, s8
        arrays/maps.h5, and arrays/maps_s8.h5 or {}.
    powers, b_modes
        (maps, points). Convergence has no B modes.
    moments
        (maps, 3), or (maps, bins, 3). None for Gaussian shear.
    """

    setup: dict[str, Any]
    powers: Array
    moments: Array | None
    b_modes: Array | None = None
    s8: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def read(cls, result: Result) -> MapSet | None:
        """None until the job has stored its set-up."""
        try:
            setup = result.arrays("maps")
        except KeyError:
            return None
        rows = list(result.rows("maps", ("band_powers", "b_modes", "moments")))
        shape = len(rows), len(setup["input"])
        return cls(
            setup,
            np.reshape([row["band_powers"] for row in rows], shape),
            np.array([row["moments"] for row in rows]) if rows and "moments" in rows[0] else None,
            np.reshape([row["b_modes"] for row in rows], shape) if "b_input" in setup else None,
            result.arrays("maps_s8") if result.has_arrays("maps_s8") else {},
        )

    def __len__(self) -> int:
        return len(self.powers)

    @property
    def warnings(self) -> list[str]:
        """What the job found doubtful in the study's files."""
        return self.setup.get("warnings", "").splitlines()

    @property
    def pairs(self) -> Array:
        """(points, 2) redshift bins, counted from 1."""
        return self.setup.get("pairs", np.ones((len(self.setup["input"]), 2), int))

    @property
    def labels(self) -> Array:
        """Each point's pair of redshift bins, as text such as "1-2"."""
        return np.array([f"{a}-{b}" for a, b in self.pairs])

    @property
    def bins(self) -> int:
        """The number of redshift bins."""
        return np.size(self.setup.get("noise", 0))

    @property
    def edges(self) -> tuple[Array, Array]:
        """Each point's band holds the multipoles from the first array up to, and without, the second."""
        if "lower" in self.setup:
            return np.ceil(self.setup["lower"]), np.ceil(self.setup["upper"])
        return self.setup["edges"][:-1], self.setup["edges"][1:]

    @property
    def knox(self) -> Array:
        """The Gaussian covariance of the whole vector."""
        return self.setup.get("covariance_knox", np.diag(self.setup["variance_knox"]))

    def correlation(self) -> Array:
        """Return the (p, p) sample correlation matrix of the band powers."""
        return np.atleast_2d(np.corrcoef(self.powers, rowvar=False))

    def skewness(self, index: int = 0) -> tuple[float, float]:
        """Return the skewness of one bin's pixels in all the maps about the true mean, 0, and its error."""
        assert self.moments is not None
        second, third = self.moments.reshape(len(self), -1, 3)[:, index, 1:].T
        scale = second.mean() ** 1.5
        linearised = (third - 1.5 * third.mean() * second / second.mean()) / scale
        return third.mean() / scale, mean_with_error(linearised)[1]

    def amplitude_variance(self) -> tuple[float, float]:
        """Return the variance of an amplitude fitted to all bands, over Knox's prediction, and its error.

        Correlations too weak to see in any one pair of bands add up here, as they do in sigma_8.
        """
        amplitudes, predicted = fitted_amplitudes(self.powers, self.setup["input"], self.knox)
        return variance_with_error(amplitudes / predicted)

    def s8_variance(self) -> tuple[float, float]:
        """Return the true variance of S8 from a fit with Knox's covariance over the claimed, and its error."""
        scatter, error = variance_with_error(self.powers @ self.s8["weights"])
        claimed = self.s8["error_knox"] ** 2
        return (scatter + self.s8["prior_variance"]) / claimed, error / claimed

    def covariance_between_pairs(self) -> tuple[float, float] | None:
        """Return the factor on Knox's blocks between different pairs that fits the maps', and its error."""
        sd = np.sqrt(self.setup["variance_knox"])
        predicted = self.knox / np.outer(sd, sd) * (self.labels[:, None] != self.labels)
        if not predicted.any():
            return None
        return weighted_covariance(self.powers / sd, predicted / (predicted**2).sum())

    def b_mode_pulls(self) -> Array:
        """Return each mean B mode, less what the mask makes of the E modes, over its error."""
        assert self.b_modes is not None
        error = self.b_modes.std(axis=0, ddof=1) / math.sqrt(len(self))
        return (self.b_modes.mean(axis=0) - self.setup["b_input"]) / error

    def _mean_and_variance(self, values: Array) -> tuple[Array, Array]:
        unknown = np.full(values.shape[1], np.nan)
        return (
            values.mean(axis=0) if len(self) else unknown,
            values.var(axis=0, ddof=1) if len(self) > 1 else unknown,
        )

    def _correlation_with_next(self) -> Array:
        values = np.full(self.powers.shape[1], np.nan)
        if len(self) > 2:
            correlation = self.correlation()
            for label in set(self.labels):
                points = np.flatnonzero(self.labels == label)
                values[points[:-1]] = correlation[points[:-1], points[1:]]
        return values

    def bands(self) -> list[dict[str, Any]]:
        """Return a row for each band power, with its mean and variance over the predicted ones."""
        count, setup, (lower, upper) = len(self), self.setup, self.edges
        mean, variance = self._mean_and_variance(self.powers)
        error = variance_error(self.powers) if count > 1 else variance
        over_knox, over_paper = variance / setup["variance_knox"], variance / setup["variance_paper"]
        columns = {
            "mean_ratio": mean / setup["input"],
            "mean_error": np.sqrt(variance / count) / setup["input"],
            "variance_over_knox": over_knox,
            "variance_over_paper": over_paper,
            "variance_error": error * over_knox,
            "variance_error_paper": error * over_paper,
            "gaussian_over_knox": setup["variance_gaussian"] / setup["variance_knox"],
            "correlation_with_next": self._correlation_with_next(),
        }
        if self.b_modes is not None:
            mean, variance = self._mean_and_variance(self.b_modes)
            columns["b_mode_ratio"] = mean / setup["input"]
            columns["b_mode_error"] = np.sqrt(variance / count) / setup["input"]
            columns["b_mode_expected"] = setup["b_input"] / setup["input"]
        names_pairs = self.bins > 1 or self.b_modes is not None
        return [
            {
                **({"pair": str(label)} if names_pairs else {}),
                "ell_min": int(lower[point]),
                "ell_max": int(upper[point]) - 1,
                "maps": count,
                **{
                    key: float(values[point]) if np.isfinite(values[point]) else None
                    for key, values in columns.items()
                },
                "verdict_knox": verdict(over_knox[point], error[point], count),
                "verdict_paper": verdict(over_paper[point], error[point], count),
            }
            for point, label in enumerate(self.labels)
        ]


def summarise_maps(result: Result) -> list[dict[str, Any]]:
    """Return one row for each pair and band. What cannot be computed yet is None."""
    maps = MapSet.read(result)
    return [] if maps is None else maps.bands()


def describe(result: Result, maps: MapSet) -> str:
    """Return a sentence that says which maps these are."""
    settings = result.study["maps"]
    kind = "maps" if maps.b_modes is None else "shear maps"
    if maps.bins > 1:
        kind += f" in {maps.bins} redshift bins"
    if "shift" in maps.setup:
        shifts = ", ".join(f"{shift:.4f}" for shift in np.atleast_1d(maps.setup["shift"]))
        kind = f"log-normal {kind} (shift {shifts})"
    else:
        kind = f"Gaussian {kind}"
    planned = f" of {settings['count']}" if len(maps) < settings["count"] else ""
    return (
        f"{len(maps)}{planned} {kind} at nside {settings['nside']}, "
        f"mask: {maps.setup['mask']} (f_sky = {maps.setup['f_sky']:.4f})."
    )


def _on_fields(maps: MapSet) -> Iterator[str]:
    if maps.moments is not None:
        found = ", ".join("{:.3f} +- {:.3f}".format(*maps.skewness(index)) for index in range(maps.bins))
        expected = ", ".join(f"{value:.3f}" for value in np.atleast_1d(maps.setup["skewness"]))
        yield f"The one-point skewness is {found}; the formula gives {expected}."
    if (departure := maps.setup.get("departure", 0)) > 1e-3:
        yield f"To be a valid covariance, the fields' band powers leave the model's by up to {departure:.1%}."
    if maps.b_modes is not None:
        leak = np.abs(maps.setup["b_input"] / maps.setup["input"]).max()
        sentence = f"The mask turns up to {leak:.2%} of a band's E modes into B modes."
        # Without noise or a mask, what B modes there are come from the pixels' shapes.
        if len(maps) >= FEWEST_MAPS and (leak > 1e-3 or np.all(maps.setup["noise"] > 0)):
            pulls = np.abs(maps.b_mode_pulls())
            sentence += (
                f" The mean BB is within two errors of that in {np.count_nonzero(pulls < 2)} of {len(pulls)} "
                f"bands, and within {pulls.max():.1f} in all."
            )
        yield sentence


def _on_correlations(maps: MapSet) -> Iterator[str]:
    lower, upper = maps.edges
    gap = np.maximum(lower[:, None] - upper, lower - upper[:, None])
    same_pair = maps.labels[:, None] == maps.labels
    standardised = maps.powers / maps.powers.std(axis=0, ddof=1)
    for label, chosen in (("neighbouring bands", (gap == 0) & same_pair), ("bands further apart", gap > 0)):
        if chosen.any():
            mean, error = weighted_covariance(standardised, chosen / chosen.sum())
            yield f"The mean correlation of {label} is {mean:.3f} +- {error:.3f}; knox has none."
    if between := maps.covariance_between_pairs():
        yield "The covariance between different pairs of bins is {:.2f} +- {:.2f} times knox.".format(
            *between
        )


def _on_parameters(maps: MapSet) -> Iterator[str]:
    if maps.powers.shape[1] > 1:
        ratio, error = maps.amplitude_variance()
        yield (
            f"An amplitude fitted to all bands has variance / knox = {ratio:.2f} +- {error:.2f}: "
            f"{verdict(ratio, error / ratio, len(maps))}."
        )
    if maps.s8.get("varies"):
        ratio, error = maps.s8_variance()
        factor, claimed = math.sqrt(ratio), maps.s8["error_knox"]
        yield (
            f"With the study's free parameters, knox gives S8 an error of {claimed:.2g}. The maps give "
            f"{factor * claimed:.2g}, which is {factor:.2f} +- {error / (2 * factor):.2f} times that: "
            f"{verdict(ratio, error / ratio, len(maps))}."
        )


def findings(maps: MapSet) -> list[str]:
    """Return sentences on what the table of bands does not show. It needs three maps."""
    return [*_on_fields(maps), *_on_correlations(maps), *_on_parameters(maps)]


def _with_error(value: float | None, error: float | None, decimals: int) -> str:
    if value is None:
        return "-"
    return f"{value:.{decimals}f}" + ("" if error is None else f" +- {error:.{decimals}f}")


def format_maps(result: Result) -> str:
    """Return the covariance check as a table for a terminal."""
    maps = MapSet.read(result)
    if not maps:
        return f"{result.name}: no map has finished yet."
    table = [("pair", "ell", "mean / input", "variance / knox", "", "variance / paper", "", "Gaussian")]
    for row in maps.bands():
        table.append(
            (
                row.get("pair", ""),
                f"{row['ell_min']}-{row['ell_max']}",
                _with_error(row["mean_ratio"], row["mean_error"], 4),
                _with_error(row["variance_over_knox"], row["variance_error"], 2),
                row["verdict_knox"],
                _with_error(row["variance_over_paper"], row["variance_error_paper"], 2),
                row["verdict_paper"],
                f"{row['gaussian_over_knox']:.2f}",
            )
        )
    columns = [
        [f"  {cell:{side}{max(map(len, cells))}}" for cell in cells]
        for cells, side in zip(zip(*table, strict=True), ">>>><><>", strict=True)
        if any(cells[1:])
    ]
    key = (
        '"Gaussian" is the variance / knox that a Gaussian field would have on this mask. "consistent" means '
        "within three standard deviations of 1, and a factor of 2 ruled out."
    )
    lines = [describe(result, maps), *map("".join, zip(*columns, strict=True)), ""]
    paragraphs = [*(findings(maps) if len(maps) > 2 else []), key, *(f"Warning: {w}" for w in maps.warnings)]
    lines += [textwrap.fill(text, 110) for text in paragraphs]
    return "\n".join(lines)
