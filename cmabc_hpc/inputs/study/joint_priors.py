"""The ``[joint_priors.*]`` tables: multivariate normal priors."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.core.words import suggest
from cmabc_hpc.inputs.input_file import InputFile
from cmabc_hpc.inputs.study.parse import BaseOf, parse_table
from cmabc_hpc.stats.covariances import Covariance
from cmabc_hpc.stats.parameters import Parameters
from cmabc_hpc.stats.priors import JointNormal

#: With less of a joint prior inside min and max, one of them is a slip, and drawing from it is slow.
_LEAST_MASS = 0.01

#: A matrix that is symmetric to this share of its SDs' products was only printed with few digits.
_ROUNDING = 1e-4


@dataclass(frozen=True, kw_only=True)
class JointPriorSettings:
    """One table. `mean` and the rows of `covariance` are in the order of `parameters`."""

    parameters: tuple[str, ...]
    mean: tuple[float, ...]
    covariance: InputFile | tuple[tuple[float, ...], ...]


def parse_joint_priors(tables: object, base_of: BaseOf) -> dict[str, JointPriorSettings]:
    """Check each table, and leave out those that are set to false."""
    if not isinstance(tables, dict):
        raise InputError("joint_priors holds tables: write [joint_priors.NAME], with its keys below.")
    return {
        name: parse_table(JointPriorSettings, table, f"joint_priors.{name}", base_of)
        for name, table in tables.items()
        if table is not False
    }


def _matrix(key: str, settings: JointPriorSettings) -> Array:
    size, given = len(settings.parameters), settings.covariance
    if isinstance(given, InputFile):
        from cmabc_hpc.inputs.readers.covariance import read_covariance
        from cmabc_hpc.inputs.table.points import Points

        matrix = read_covariance(given, Points(size), names=settings.parameters).matrix()
    elif [len(row) for row in given] == [size] * size:
        matrix = np.array(given)
    else:
        raise InputError(f"{key}.covariance must be a file, or {size} rows of {size} numbers: [[...], ...].")
    variances = np.diag(matrix)
    if np.any(np.abs(matrix - matrix.T) > _ROUNDING * np.sqrt(np.abs(np.outer(variances, variances)))):
        raise InputError(
            f"{key}.covariance is not symmetric. Give the covariance itself, not a factor of it."
        )
    matrix = (matrix + matrix.T) / 2
    if variances.min() <= 0 or not Covariance(matrix).is_invertible:
        raise InputError(f"{key}.covariance is not positive definite. Check it, or give it with more digits.")
    return matrix


def _joint_normal(key: str, settings: JointPriorSettings, parameters: Parameters) -> JointNormal:
    """A member that is fixed leaves the others their distribution given its value."""
    names = settings.parameters
    if len(settings.mean) != len(names):
        raise InputError(
            f"{key}.mean has {len(settings.mean)} values. Give one for each of {', '.join(names)}."
        )
    for name in names:
        if name not in parameters.tables:
            raise InputError(
                f"{key}.parameters: there is no [parameters.{name}]. Give it one, with min and max. "
                + suggest(name, parameters.tables)
            )
        if name in parameters.free and parameters.tables[name].prior != "uniform":
            raise InputError(
                f"parameters.{name} has a normal prior, and is in {key} too. Remove its prior, mean and sd, "
                f"or set {key} = false."
            )
    columns = np.array([parameters.free.index(name) if name in parameters.free else -1 for name in names])
    held = {place: parameters.fixed[name] for place, name in enumerate(names) if name in parameters.fixed}
    return JointNormal(columns, np.array(settings.mean), _matrix(key, settings)).given(held)


def with_joint_priors(parameters: Parameters, tables: dict[str, JointPriorSettings]) -> Parameters:
    """Return the parameters with these priors, or raise InputError."""
    members = [name for settings in tables.values() for name in settings.parameters]
    if twice := [name for name in members if members.count(name) > 1]:
        raise InputError(f"joint_priors names {twice[0]} twice. A parameter has one prior.")
    blocks = {name: _joint_normal(f"joint_priors.{name}", each, parameters) for name, each in tables.items()}
    blocks = {name: block for name, block in blocks.items() if len(block.indices)}
    joined = replace(parameters, joint=tuple(blocks.values()))
    for name, mass in zip(blocks, joined.prior.joint_masses, strict=True):
        if mass < _LEAST_MASS:
            raise InputError(
                f"under {_LEAST_MASS:.0%} of joint_priors.{name} lies inside its parameters' min and max. "
                "Check its mean and their order, or widen the ranges."
            )
    return joined
