"""The mean data vector, interpolated between simulations at scattered cosmologies."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cmabc_hpc.core.arrays import Array, Record
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.core.notes import Note
from cmabc_hpc.core.streams import stream
from cmabc_hpc.emulation import grid_calls, scattered
from cmabc_hpc.emulation.grid_fit import GridFit, Interpolation
from cmabc_hpc.inputs.data import Data
from cmabc_hpc.inputs.input_file import InputFile
from cmabc_hpc.inputs.study.schema import ModelSettings, Study
from cmabc_hpc.models.base import Model
from cmabc_hpc.parallel.pool import Pool
from cmabc_hpc.stats.parameters import Parameters

#: So many draws from the prior give the share of it that lies outside the grid to 1%.
_PRIOR_DRAWS = 2000


@dataclass(frozen=True, kw_only=True)
class Settings(ModelSettings):
    """`parameters` has one row a simulation, and `means` its mean data vector in the same row."""

    parameters: InputFile
    means: InputFile
    interpolation: Interpolation = "auto"


class GridModel(Model):
    """`nodes` has a column for each of `names`. `error_bars` is the SD of each data point, if known."""

    uses_grid = True
    grid: GridFit

    def __init__(
        self,
        parameters: Parameters,
        names: list[str],
        nodes: Array,
        means: Array,
        x: Array,
        *,
        interpolation: Interpolation = "auto",
        error_bars: Array | None = None,
    ) -> None:
        self.parameters, self.names, self.nodes, self.means, self.x = parameters, names, nodes, means, x
        self.interpolation, self.error_bars = interpolation, error_bars
        self.block_size = int(np.clip(2**20 // max(means.shape), 16, 4096))

    def prepare(self, pool: Pool) -> None:
        """Choose and fit the interpolation, and say how well it does."""
        self.grid = GridFit(self.nodes, self.means, self.interpolation)
        errors, unit = self._errors()
        rows = f" from {len(self.nodes):,} rows" if len(self.nodes) > len(self.grid.nodes) else ""
        self.notes += (
            Note(
                f"The grid of {len(self.grid.nodes):,} nodes{rows} is interpolated by "
                f"{self.grid.interpolant.recipe}; the leave-one-out error is {np.median(errors):.2g} of {unit} "
                f"(median; worst {errors.max():.2g}, at node {errors.argmax() + 1})."
            ),
        )

    def _errors(self) -> tuple[Array, str]:
        unit = "the spread over the grid" if self.error_bars is None else "a data point's error bar"
        return self.grid.relative_errors(self.error_bars), unit

    def describe(self) -> Record:
        """Return the nodes, and the error at each."""
        errors, unit = self._errors()
        draws = self.parameters.prior.draw(_PRIOR_DRAWS, rng=stream(0, "grid hull"))
        return {
            "interpolation": str(self.grid.interpolant.recipe),
            "grid_names": " ".join(self.names),
            "grid_nodes": self.grid.nodes if len(errors) == len(self.grid.nodes) else self.nodes,
            "leave_one_out": errors,
            "leave_one_out_unit": unit,
            "prior_outside_grid": float(self.grid.is_outside(self._points(draws)).mean()),
        }

    def call_seconds(self) -> float:
        """Estimate the cost of one row from the size of the grid."""
        return len(self.nodes) * (1e-8 + 1e-10 * len(self.x))

    def _points(self, theta: Array) -> Array:
        columns = self.parameters.by_name(theta)
        return np.column_stack([columns[name] for name in self.names])

    def mean(self, theta: Array) -> Array:
        """Interpolate at (n, d) parameters, to which the fixed ones are added."""
        return grid_calls.call(self.grid, self._points(theta))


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
    """Read the grid's two files, and refuse a grid that cannot be interpolated."""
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
        error_bars = data.simulations.std(axis=0, ddof=1) * np.sqrt(study.covariance.scale)
    x = data.x
    if x is None:
        x = (
            linear_axis(stack.axis, study, settings.means).x
            if stack.axis
            else np.arange(1.0, means.shape[1] + 1)
        )
    return GridModel(
        study.parameters,
        list(varying),
        nodes,
        means,
        x,
        interpolation=settings.interpolation,
        error_bars=error_bars,
    )
