"""The mean data vector, interpolated between simulations at scattered cosmologies."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np

from cmabc_hpc.core.arrays import Array, Record
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.core.notes import Note
from cmabc_hpc.core.streams import stream
from cmabc_hpc.emulation import scattered
from cmabc_hpc.inputs.data import Data
from cmabc_hpc.inputs.input_file import InputFile
from cmabc_hpc.inputs.study.schema import ModelSettings
from cmabc_hpc.models.base import Model
from cmabc_hpc.stats.parameters import Parameters

if TYPE_CHECKING:
    from cmabc_hpc.inputs.study.schema import Study
    from cmabc_hpc.parallel.pool import Pool

#: A convex hull has too many faces beyond this.
_MOST_HULL_DIMENSIONS = 5


@dataclass(frozen=True, kw_only=True)
class Settings(ModelSettings):
    """`parameters` has one row a simulation, and `means` its mean data vector in the same row."""

    parameters: InputFile
    means: InputFile
    interpolation: Literal["auto", "linear", "quadratic", "cubic", "quartic"] = "auto"


class GridModel(Model):
    """`nodes` has a column for each of `names`. `error_bars` is the SD of each data point, if known."""

    interpolant: scattered.Interpolant

    def __init__(
        self,
        parameters: Parameters,
        names: list[str],
        nodes: Array,
        means: Array,
        x: Array,
        *,
        recipe: scattered.Recipe | None = None,
        error_bars: Array | None = None,
    ) -> None:
        self.parameters, self.names, self.nodes, self.means, self.x = parameters, names, nodes, means, x
        self.recipe, self.error_bars = recipe, error_bars
        self.block_size = int(np.clip(2**20 // max(means.shape), 16, 4096))

    def prepare(self, pool: Pool) -> None:
        found = scattered.fit(
            self.nodes, self.means, self.recipe or scattered.best_recipe(self.nodes, self.means)
        )
        assert found is not None, "build has checked that a fit exists"
        self.interpolant = found
        self._description = self._check()

    def describe(self) -> Record:
        return self._description

    def call_seconds(self) -> float:
        return len(self.nodes) * (1e-8 + 1e-10 * len(self.x))

    def _points(self, theta: Array) -> Array:
        columns = self.parameters.by_name(theta)
        return np.column_stack([columns[name] for name in self.names])

    def mean(self, theta: Array) -> Array:
        return self.interpolant(self._points(theta))

    def _share_outside(self) -> float:
        """The prior's mass outside the nodes' convex hull or, in many dimensions, outside their box."""
        points = self._points(self.parameters.prior.draw(2000, rng=stream(0, "grid hull")))
        outside = ((points < self.nodes.min(axis=0)) | (points > self.nodes.max(axis=0))).any(axis=1)
        if 2 <= len(self.names) <= _MOST_HULL_DIMENSIONS:
            from scipy.spatial import ConvexHull

            faces = ConvexHull(self.interpolant.nodes, qhull_options="QJ").equations
            white = (points - self.interpolant.centre) @ self.interpolant.whitening
            outside |= np.array([(faces[:, :-1] @ point + faces[:, -1]).max() > 1e-6 for point in white])
        return float(outside.mean())

    def _extrapolation_warning(self, share: float) -> str:
        beyond = [
            f"{name} {'is' if low == high else 'reaches'} {low if low < column.min() else high:g}, and the "
            f"grid has {column.min():g} to {column.max():g}"
            for name, column in zip(self.names, self.nodes.T, strict=True)
            for low, high in [_prior_range(self.parameters, name)]
            if low < column.min() or high > column.max()
        ]
        if not beyond and share < 0.005:
            return ""
        where = "; ".join(beyond) or f"no simulation surrounds some combinations of {', '.join(self.names)}"
        return f"{share:.0%} of the prior lies outside the grid, and is extrapolated: {where}."

    def _check(self) -> Record:
        errors, share = self.interpolant.errors, self._share_outside()
        of_spread = scattered.relative_errors(
            errors, self.means.std(axis=0) * (np.ptp(self.means, axis=0) > 0)
        )
        shown, unit = of_spread, "the spread over the grid"
        if self.error_bars is not None:
            shown, unit = scattered.relative_errors(errors, self.error_bars), "a data point's error bar"
        note = (
            f"The grid of {len(self.nodes):,} simulations is interpolated by {self.interpolant.recipe}; the "
            f"leave-one-out error is {np.median(shown):.2g} of {unit} (median; worst {shown.max():.2g}, in "
            f"row {shown.argmax() + 1})."
        )
        self.notes += (Note(note),)
        if warning := self._extrapolation_warning(share):
            self.notes += (Note.warning(warning),)
        if np.median(of_spread) > 0.6:
            self.notes += (
                Note.warning("the means hardly follow the parameters. Do both files have the same rows?"),
            )
        return {
            "interpolation": str(self.interpolant.recipe),
            "grid_names": " ".join(self.names),
            "grid_nodes": self.nodes,
            "leave_one_out": shown,
            "leave_one_out_unit": unit,
            "prior_outside_grid": share,
        }


def _prior_range(parameters: Parameters, name: str) -> tuple[float, float]:
    if name in parameters.fixed:
        return parameters.fixed[name], parameters.fixed[name]
    index = parameters.free.index(name)
    return parameters.prior.lower[index], parameters.prior.upper[index]


def _varying_columns(parameters: Parameters, nodes: Array, ref: InputFile) -> dict[str, Array]:
    varying = {}
    for name, column in zip(parameters.tables, nodes.T, strict=True):
        low, high = _prior_range(parameters, name)
        if np.ptp(column) == 0:
            if low != high or not np.isclose(low, column[0], rtol=1e-4):
                raise InputError(
                    f"parameters.{name}: it is {column[0]:g} throughout {ref}. Set fixed = {column[0]:g}."
                )
        elif low > column.max() + 0.1 * np.ptp(column) or high < column.min() - 0.1 * np.ptp(column):
            raise InputError(
                f"parameters.{name} lies outside the grid: {ref} has it from {column.min():g} to "
                f"{column.max():g}. Check the value, and that the file's columns are named or in the study's "
                "order."
            )
        else:
            varying[name] = column
    return varying


def build(study: Study, data: Data) -> GridModel:
    # The ranks import this module to unpickle the model, and need no readers.
    from cmabc_hpc.inputs.load import linear_axis, points_of
    from cmabc_hpc.inputs.readers.grids import read_means, read_nodes

    settings = study.model
    assert isinstance(settings, Settings)
    table = read_nodes(settings.parameters, list(study.parameters.tables))
    stack = read_means(settings.means, table, points_of(data))
    nodes, means = table.values, stack.values
    if not np.ptp(means, axis=0).any():
        raise InputError(f"model.means: all the rows of {settings.means} are the same.")

    varying = _varying_columns(study.parameters, nodes, settings.parameters)
    nodes = np.column_stack(list(varying.values()))
    recipe = None
    if settings.interpolation != "auto":
        recipe = scattered.Recipe(scattered.DEGREE_NAMES.index(settings.interpolation) + 1)
    if scattered.fit(nodes, means[:, :1], recipe or scattered.Recipe(1)) is None:
        raise InputError(
            f"model.parameters: the {len(nodes):,} rows of {settings.parameters} do not determine "
            f"{recipe or scattered.Recipe(1)} in {', '.join(varying)} once one is left out. Add simulations, "
            "drop a parameter that follows from the others, or lower model.interpolation."
        )

    error_bars = None
    if data.published is not None:
        error_bars = np.sqrt(data.published.variances)
    elif data.simulations is not None:
        error_bars = data.simulations.std(axis=0, ddof=1)
    x = data.x
    if x is None:
        x = (
            linear_axis(stack.axis, study, settings.means).x
            if stack.axis
            else np.arange(1.0, means.shape[1] + 1)
        )
    return GridModel(study.parameters, list(varying), nodes, means, x, recipe=recipe, error_bars=error_bars)
