"""One stored run, its populations, and the data that it was given."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cmabc_analysis.results.hdf5 import Rows

Array = NDArray[Any]


@dataclass(frozen=True, eq=False)
class Population:
    """One ABC iteration: (M, free parameters) particles, with weights that sum to 1."""

    particles: Array
    weights: Array
    distances: Array
    threshold: float
    draws: int


@dataclass(frozen=True, eq=False)
class Dataset:
    """A replicate's observation, and its covariance estimate as ``factor.T @ factor`` if it has one."""

    observation: Array
    factor: Array | None

    def covariance(self) -> Array | None:
        """The (p, p) estimate from the simulations, or None if the run had none."""
        return None if self.factor is None else self.factor.T @ self.factor


class Columns(Mapping[str, Any]):
    """One row of a table. Arrays are read when asked for."""

    def __init__(self, rows: Rows, row: int) -> None:
        self._rows, self._row = rows, row

    def __getitem__(self, column: str) -> Any:
        return self._rows.value(column, self._row)

    def __contains__(self, column: object) -> bool:
        return column in self._rows.columns

    def __iter__(self) -> Iterator[str]:
        return iter(self._rows.columns)

    def __len__(self) -> int:
        return len(self._rows.columns)


class Run:
    """One method on one replicate. ``run[column]`` gives any stored column; arrays are read when asked for.

    Attributes
    ----------
    unusable
        Why the run is no result, or "" if it is sound. An unusable run has no `samples`.
    """

    def __init__(self, columns: Mapping[str, Any]) -> None:
        self.columns = columns
        self.method: str = self["method"]
        self.covariance: str = self["covariance"]
        self.distance: str = self["distance"]
        self.n_s: int = self["n_s"]
        self.replicate: int = self["replicate"]
        self.stop_reason: str = self.get("stop_reason", "")
        self.warnings: tuple[str, ...] = tuple(self.get("warnings", "").splitlines())
        self.unusable: str = " ".join(self.get("unusable", "").split())
        self.draws: int | None = self.get("draws")
        self.model_calls: int | None = self.get("model_calls")

    def __getitem__(self, column: str) -> Any:
        return self.columns[column]

    def __contains__(self, column: str) -> bool:
        return column in self.columns

    def __repr__(self) -> str:
        return f"Run({self.method}, {self.covariance}, {self.distance}, n_s={self.n_s}, {self.replicate})"

    def get(self, column: str, default: Any = None) -> Any:
        """Return a stored column, or `default` if this run lacks it."""
        return self.columns.get(column, default)

    @property
    def has_samples(self) -> bool:
        """Whether the run has a posterior sample that may be used."""
        return "samples" in self and not self.unusable

    @property
    def is_usable(self) -> bool:
        """Whether the run gives intervals: from samples that may be used, or from a Fisher matrix."""
        return self.has_samples or "parameter_covariance" in self

    @property
    def samples(self) -> Array | None:
        """The posterior sample, with a column for each of `Result.parameters`. None for Fisher, or if unusable."""
        return self["samples"] if self.has_samples else None

    @property
    def weights(self) -> Array | None:
        """The weights of `samples`, which sum to 1."""
        if self.has_samples and "sample_weights" in self:
            return self["sample_weights"]
        samples = self.samples
        return None if samples is None else np.full(len(samples), 1 / len(samples))

    @property
    def best_fit(self) -> Array | None:
        """The best fit, as a row of `samples`. None if the run has none, or is unusable."""
        return None if self.unusable else self.get("best_parameters")

    @property
    def noise_shares(self) -> dict[str, Array]:
        """For each part of the noise, its share of each parameter's variance. Only abc-calibrated stores it."""
        if self.unusable or "noise_shares" not in self:
            return {}
        return dict(zip(self["noise_parts"].splitlines(), self["noise_shares"], strict=True))

    def populations(self) -> list[Population]:
        """Return every ABC iteration in order, before any regression adjustment."""
        if not len(thresholds := self.get("thresholds", ())):
            return []
        arrays = [np.split(self[name], len(thresholds)) for name in ("particles", "weights", "distances")]
        rows = zip(*arrays, thresholds.tolist(), self["iteration_draws"].tolist(), strict=True)
        return [Population(*row) for row in rows]
