"""One run's posterior sample, with all that drawing and exporting it needs."""

from __future__ import annotations

from collections import ChainMap
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cmabc_analysis.posterior.joint import joint_sample, joint_weights
from cmabc_analysis.posterior.statistics import is_constant
from cmabc_analysis.results.reader import Result
from cmabc_analysis.results.runs import Array, Run


@dataclass(frozen=True, eq=False)
class Sample:
    """(n, names) `values`, with `weights` that sum to 1.

    Attributes
    ----------
    bounds
        The prior's range of each free parameter.
    prior_sds
        The standard deviation of each normal prior, or 0 if it is not stored.
    columns
        The stored columns of its run. None if the regions of `values` hold as they are.
    """

    names: tuple[str, ...]
    values: Array
    weights: Array
    labels: Mapping[str, str] = field(default_factory=dict)
    bounds: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    derived: tuple[str, ...] = ()
    columns: Mapping[str, Any] | None = None
    prior_sds: Mapping[str, float] = field(default_factory=dict)

    def __getitem__(self, name: str) -> Array:
        return self.values[:, self.names.index(name)]

    def label(self, name: str) -> str:
        """Return a parameter's label, which is its name by default."""
        return self.labels.get(name, name)

    def range(self, name: str) -> tuple[float, float]:
        """Return a parameter's prior bounds, which are infinite if it has none."""
        return self.bounds.get(name, (-np.inf, np.inf))

    def prior_width(self, name: str) -> float:
        """Roughly the width of the prior's central 68%."""
        return min(0.68 * float(np.ptp(self.range(name))), 2 * self.prior_sds.get(name, np.inf))

    @property
    def varying(self) -> tuple[str, ...]:
        """The names but for derived parameters that have one value throughout."""
        return tuple(name for name in self.names if name not in self.derived or not is_constant(self[name]))

    @property
    def is_chain(self) -> bool:
        """Whether the rows are the steps of a Markov chain."""
        return self.columns is not None and self.columns["method"].startswith("mcmc")

    def _columns_now(self, stored: Mapping[str, Any]) -> Mapping[str, Any]:
        """A user may have reweighted or filtered the sample, and the run's other columns then no longer apply."""
        own = {"samples": self.values, "sample_weights": self.weights}
        before = stored.get("sample_weights", self.weights)
        if len(before) == len(self.weights) and np.allclose(before, self.weights, rtol=1e-9, atol=0):
            return ChainMap(own, stored)  # type: ignore[arg-type]
        return own | {name: stored[name] for name in ("method", "n_s")}

    def weights_for_pairs(self) -> Array | None:
        """Return one set of weights under which every pair's regions hold, or None if none do."""
        return self.weights if self.columns is None else joint_weights(self._columns_now(self.columns))

    def pair(self, first: str, second: str) -> Sample | None:
        """Return a sample of two parameters whose regions hold their level, or None if they have none."""
        places = [self.names.index(first), self.names.index(second)]
        found: tuple[Array, Array] | None = self.values[:, places], self.weights
        if self.columns is not None:
            found = joint_sample(self._columns_now(self.columns), *places)
        return (
            None if found is None else Sample((first, second), *found, self.labels, self.bounds, self.derived)
        )

    def finite(self, *names: str) -> tuple[Array, Array]:
        """Return these columns and their weights, less the rows where a derived parameter's formula failed."""
        values = np.column_stack([self[name] for name in names])
        kept = np.isfinite(values).all(axis=1) & (self.weights > 0)
        return values[kept], self.weights[kept] / self.weights[kept].sum()


def sample_of(result: Result, run: Run) -> Sample | None:
    """None for a run that has no samples, or is unusable."""
    if (values := run.samples) is None or (weights := run.weights) is None:
        return None
    derived = result.parameters[len(result.free) :]
    tables = {name: result.study["parameters"][name] for name in result.free}
    bounds = {name: (table["min"], table["max"]) for name, table in tables.items()}
    sds = {name: table["sd"] for name, table in tables.items() if table.get("sd")}
    for table in result.study.get("joint_priors", {}).values():
        # A covariance in a file is not at hand, and such priors are for nuisances that the data hardly move.
        matrix = table["covariance"]
        widths = np.zeros(len(table["mean"])) if isinstance(matrix, str) else np.sqrt(np.diag(matrix))
        sds |= dict(zip(table["parameters"], widths.tolist(), strict=True))
    return Sample(result.parameters, values, weights, result.labels, bounds, derived, run.columns, sds)
