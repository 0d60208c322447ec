"""A study's parameters: free, fixed and derived."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.core.settings import StudyTable, setting
from cmabc_hpc.core.words import in_full
from cmabc_hpc.stats.formulas import evaluate
from cmabc_hpc.stats.priors import JointNormal, Prior

#: Stands for the formula of a derived parameter that only the model can compute.
FROM_MODEL = "(computed by the model)"

#: Likewise for one that takes a whole call of the model. The model's own name for it follows.
OUTPUT = "(output of the model) "


@dataclass(frozen=True, kw_only=True)
class Parameter(StudyTable):
    """One ``[parameters.<name>]`` table."""

    advice = "The parameter is fixed. To vary it, give min and max in place of fixed."

    min: float | None = None
    max: float | None = None
    truth: float | None = None
    fixed: float | None = None
    prior: Literal["uniform", "normal"] = "uniform"
    mean: float | None = None
    sd: float | None = setting(None, above=0)
    label: str | None = setting(None, resumable=True)


@dataclass(frozen=True)
class Parameters:
    """All parameters in the study's order, and the formulas of derived ones. theta holds the free ones."""

    tables: dict[str, Parameter]
    derived: dict[str, str] = field(default_factory=dict)
    joint: tuple[JointNormal, ...] = ()
    #: For each that is derived `FROM_MODEL`, its function of rows of theta. The model adds it when it is prepared.
    computed: dict[str, Callable[[Array], Array]] = field(default_factory=dict, compare=False)

    @cached_property
    def free(self) -> tuple[str, ...]:
        """The names of the sampled parameters, in the order of theta."""
        return tuple(name for name, table in self.tables.items() if table.fixed is None)

    @cached_property
    def fixed(self) -> dict[str, float]:
        """The values of the parameters that are not sampled, by name."""
        return {name: table.fixed for name, table in self.tables.items() if table.fixed is not None}

    @property
    def reported(self) -> tuple[str, ...]:
        """The columns of a stored posterior: free parameters, then derived ones."""
        return (*self.free, *self.derived)

    @cached_property
    def prior(self) -> Prior:
        """The prior of the free parameters."""
        tables = [self.tables[name] for name in self.free]
        normals = {i: (table.mean, table.sd) for i, table in enumerate(tables) if table.prior == "normal"}
        return Prior.of([table.min for table in tables], [table.max for table in tables], normals, self.joint)

    @property
    def truth(self) -> Array | None:
        """The true theta, if the study gives all of it."""
        values = [self.tables[name].truth for name in self.free]
        return None if None in values else np.array(values)

    @property
    def fiducial(self) -> Array:
        """Where analytic covariances are evaluated: the truth if given, else the prior's centre."""
        centre = self.prior.centre
        truths = [self.tables[name].truth for name in self.free]
        return np.array([mid if truth is None else truth for truth, mid in zip(truths, centre, strict=True)])

    def theta_of(self, values: Mapping[str, float]) -> Array:
        """Return the fiducial point, with the free parameters that `values` names moved there."""
        return np.array([values.get(*pair) for pair in zip(self.free, self.fiducial, strict=True)])

    def by_name(self, theta: Array) -> dict[str, Array]:
        """Return a column for every free and fixed parameter, from rows of theta."""
        columns = dict(zip(self.free, theta.T, strict=True))
        return columns | {name: np.full(len(theta), value) for name, value in self.fixed.items()}

    @cached_property
    def outputs(self) -> dict[str, str]:
        """The derived parameters that come with a call of the model, each with the model's own name for it."""
        pairs = self.derived.items()
        return {name: text.removeprefix(OUTPUT) for name, text in pairs if text.startswith(OUTPUT)}

    def without_outputs(self) -> Parameters:
        """Return a copy with only those derived parameters that need no call of the model."""
        columns, derived = self.by_name(self.fiducial[None]), {}
        for name, formula in self.derived.items():
            with suppress(ValueError):
                columns[name], derived[name] = evaluate(formula, columns), formula
        return replace(self, derived=derived)

    def with_derived(self, theta: Array, outputs: Array | None = None) -> Array:
        """Append the derived parameters to rows of theta. Without the model's `outputs`, those are NaN."""
        columns = self.by_name(theta)
        if outputs is not None:
            columns |= zip(self.outputs, outputs.T, strict=True)
        for name, formula in self.derived.items():
            if name in self.computed:
                columns[name] = self.computed[name](theta)
            elif formula.startswith((FROM_MODEL, OUTPUT)):
                columns.setdefault(name, np.full(len(theta), np.nan))
            else:
                columns[name] = np.broadcast_to(evaluate(formula, columns), len(theta))
        return np.column_stack([columns[name] for name in self.reported])

    def describe(self, theta: Array) -> str:
        """Return a point as "a = 1.0, b = 2.0", with all digits, so that a user can repeat the call."""
        return ", ".join(f"{name} = {in_full(value)}" for name, value in zip(self.free, theta, strict=True))
