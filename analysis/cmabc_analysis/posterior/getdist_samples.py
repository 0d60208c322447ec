"""A sample as GetDist's `MCSamples`, whose contours hold."""

from __future__ import annotations

import contextlib
import copy
import io
import logging
import os
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from getdist import MCSamples
from getdist.densities import Density2D

from cmabc_analysis.output.symbols import getdist_names, latex_label
from cmabc_analysis.posterior.joint import JOINT
from cmabc_analysis.posterior.regions import SHARES, Regions, fills_a_plane
from cmabc_analysis.posterior.sample import Sample
from cmabc_analysis.posterior.statistics import Array


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    """GetDist prints what it loads, and logs and warns about each bandwidth that it falls back on."""
    before = logging.root.manager.disable
    logging.disable(logging.WARNING)
    try:
        with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logging.disable(before)


class _Density(Density2D):
    """Its contour levels are those of the particles, where GetDist would integrate the smoothed density."""

    def __init__(self, regions: Regions, shares: list[float], bins: int) -> None:
        low, high = regions.extent(max(*shares, 0.95), margin=0.15).T
        x, y = np.linspace(low, high, bins).T
        log_density = regions.log_density_at(np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2))
        self._regions, self._peak = regions, log_density.max()
        super().__init__(x, y, np.exp(log_density - self._peak).reshape(bins, bins))
        self.contours, self.likes = self.getContourLevels(shares), None

    def getContourLevels(self, contours: Sequence[float] = SHARES) -> Array:
        return self.P.max() * np.exp(self._regions.levels(contours) - self._peak)


class Chain(MCSamples):
    """Single parameters come from the sample itself, and each pair's density from that pair's joint sample."""

    _columns: dict[str, Any] | None = None

    @classmethod
    def of(cls, sample: Sample) -> Chain:
        """Convert a sample, with its labels, bounds and derived parameters."""
        tags = getdist_names(sample.names)
        with quietly():
            chain = cls(
                samples=sample.values.copy(),
                weights=sample.weights / sample.weights.max(),
                names=[f"{tag}*" if name in sample.derived else tag for name, tag in tags.items()],
                labels=[latex_label(sample.label(name)) for name in tags],
                ranges={tag: sample.bounds[name] for name, tag in tags.items() if name in sample.bounds},
                sampler="mcmc" if sample.is_chain else "uncorrelated",
                settings={"ignore_rows": 0, "min_weight_ratio": -1},
            )
        chain._columns = None if sample.columns is None else dict(sample.columns)
        return chain

    def _now(self) -> Sample:
        """The columns and weights as they are now, which the user may have changed."""
        names = tuple(self.paramNames.list())
        limits = {name: (self.ranges.getLower(name), self.ranges.getUpper(name)) for name in names}
        bounds = {
            name: (-np.inf if low is None else low, np.inf if high is None else high)
            for name, (low, high) in limits.items()
        }
        weights = self.weights / self.weights.sum()
        return Sample(names, self.samples, weights, bounds=bounds, columns=self._columns)

    def saveAsText(self, root: str, chain_index: int | None = None, make_dirs: bool = False) -> None:
        """A text chain has one set of weights, so those for contours go to a second root, as in an export."""
        root = os.fspath(root).removesuffix(".txt")
        super().saveAsText(root, chain_index, make_dirs)
        if self.n < 2:
            return
        if (weights := (now := self._now()).weights_for_pairs()) is None:
            warnings.warn(
                f"two simulations give no joint region: draw no contours from {root}.", stacklevel=2
            )
        elif not np.allclose(weights, now.weights, rtol=1e-9, atol=0):
            joint = copy.copy(self)
            joint.weights = weights / weights.max()
            MCSamples.saveAsText(joint, root + JOINT, chain_index)
            warnings.warn(
                f"draw contours from {root}{JOINT}. {root} is for intervals: its contours are too small.",
                stacklevel=2,
            )

    def get2DDensityGridData(
        self, j: Any, j2: Any, num_plot_contours: int | None = None, get_density: bool = False, **options: Any
    ) -> Density2D | None:
        """None where there is no joint region, of which GetDist then draws nothing."""
        if self.needs_update:
            self.updateBaseStatistics()
        first, second = (self._parAndNumber(each)[1] for each in (j, j2))
        if first is None or second is None or (pair := self._now().pair(first.name, second.name)) is None:
            return None
        values, weights = pair.finite(*pair.names)
        bounds = np.array([pair.range(name) for name in pair.names])
        bins = options.pop("fine_bins_2D", self.fine_bins_2D)
        if any(options.values()) or not fills_a_plane(values, weights):
            # The user has asked for GetDist's own smoothing or a mask, or the sample is a line.
            ranges = dict(zip("xy", bounds.tolist(), strict=True))
            with quietly():
                plain = MCSamples(
                    samples=values, weights=weights, names=["x", "y"], ranges=ranges, sampler=self.sampler
                )
            plain.contours = self.contours
            options |= {"fine_bins_2D": bins, "meanlikes": False}
            return plain.get2DDensityGridData("x", "y", num_plot_contours, get_density, **options)
        return _Density(Regions(values, weights, bounds), list(self.contours[:num_plot_contours]), bins)
