"""Checks the ``[parameters.*]`` and ``[derived]`` tables."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from cmabc_hpc.core.errors import InputError
from cmabc_hpc.core.streams import stream
from cmabc_hpc.inputs.study.parse import parse_table
from cmabc_hpc.stats.formulas import evaluate
from cmabc_hpc.stats.parameters import FROM_MODEL, OUTPUT, Parameter, Parameters

#: Derived parameters that a study gets unasked: the formula of each, and the parameters that it needs.
_BUILT_IN = {
    "S8": ("sigma_8 * sqrt(Omega_m / 0.3)", ("sigma_8", "Omega_m")),
    "sigma_8": ("S8 / sqrt(Omega_m / 0.3)", ("S8", "Omega_m")),
}


def _check_free(key: str, table: Parameter) -> None:
    table.use()
    if table.min is None or table.max is None:
        raise InputError(f"{key} needs min and max, or fixed.")
    if table.min >= table.max:
        raise InputError(f"{key}: min = {table.min} must be less than max = {table.max}.")
    if table.truth is not None and not table.min <= table.truth <= table.max:
        raise InputError(
            f"{key}: truth = {table.truth} must lie between min and max, {table.min} and {table.max}."
        )
    if table.prior == "uniform":
        if table.mean is not None or table.sd is not None:
            raise InputError(f'{key}: mean and sd belong to a normal prior. Add prior = "normal".')
    elif table.mean is None or table.sd is None:
        raise InputError(f"{key}: a normal prior needs mean and sd.")
    elif max(table.min - table.mean, table.mean - table.max) > 30 * table.sd:
        raise InputError(f"{key}: mean is over 30 sd away from the range of min and max. Check all four.")


def _check_derived(parameters: Parameters) -> None:
    theta = parameters.prior.draw(200, rng=stream("derived"))
    columns = parameters.by_name(theta)
    computable = parameters.without_outputs().derived
    for name, formula in parameters.derived.items():
        shown = f"derived.{name} = {formula if len(formula) <= 80 else formula[:80] + '...'!r}"
        if name in parameters.tables:
            raise InputError(f"{shown}: there is a parameter {name} already. Choose another name.")
        try:
            columns[name] = np.broadcast_to(
                1.0 if formula.startswith((FROM_MODEL, OUTPUT)) else evaluate(formula, columns), len(theta)
            )
        except ValueError as error:
            raise InputError(f"{shown}: {error}") from None
        if name in computable and len(bad := theta[~np.isfinite(columns[name])]):
            raise InputError(f"{shown} has no value at {parameters.describe(bad[0])}. Narrow the prior.")


def parse_parameters(
    tables: object, formulas: object, implied: Callable[[Parameters], dict[str, str]]
) -> Parameters:
    """`implied` gives the formulas of what the model reports unasked."""
    if not isinstance(tables, dict) or not tables:
        raise InputError("the study has no parameters. Give each a [parameters.NAME] table with min and max.")
    if not isinstance(formulas, dict) or not all(isinstance(text, str) for text in formulas.values()):
        raise InputError('[derived] holds formulas as text, such as ratio = "a / b".')
    parsed = {
        name: parse_table(Parameter, table, f"parameters.{name}")
        for name, table in tables.items()
        if table is not False
    }
    free = {name: table for name, table in parsed.items() if table.fixed is None}
    if not free:
        raise InputError("every parameter is fixed. Give at least one of them min and max instead.")
    for name, table in free.items():
        _check_free(f"parameters.{name}", table)
    built_in = {
        name: formula
        for name, (formula, needs) in _BUILT_IN.items()
        if name not in parsed and set(needs) <= set(parsed) and set(needs) & set(free)
    }
    parameters = Parameters(parsed, built_in | implied(Parameters(parsed, formulas)) | formulas)
    if formulas:
        _check_derived(parameters)
    return parameters
