"""Checks a study's tables, and makes the `Study`."""

from __future__ import annotations

import dataclasses
import re
import typing
from collections.abc import Callable, Collection, Sequence
from typing import Any

from cmabc_hpc.core.errors import InputError
from cmabc_hpc.core.settings import setting
from cmabc_hpc.core.words import suggest
from cmabc_hpc.inputs.study.gather import read_source
from cmabc_hpc.inputs.study.joint_priors import parse_joint_priors, with_joint_priors
from cmabc_hpc.inputs.study.parameters import parse_parameters
from cmabc_hpc.inputs.study.parse import BaseOf, parse_table
from cmabc_hpc.inputs.study.schema import DesignSettings, ModelSettings, Study
from cmabc_hpc.inputs.study.unused import watch_own_keys

#: The tables that one dataclass describes in full.
_PLAIN_TABLES = {
    name: kind
    for name, kind in typing.get_type_hints(Study).items()
    if name not in ("name", "seed", "model", "parameters", "joint_priors")
}


@dataclasses.dataclass(frozen=True)
class Choices:
    """What a study may name. The layers above know.

    Attributes
    ----------
    model_settings
        Gives the class of a kind's ``[model]`` table.
    all_parameters
        Gives the raw ``[parameters]`` table, from the study's own and those that its model brings.
    """

    methods: Collection[str]
    kinds: Collection[str]
    model_settings: Callable[[str], type[ModelSettings]]
    all_parameters: Callable[[ModelSettings, Any], Any]


@dataclasses.dataclass(frozen=True)
class _TopLevel:
    name: str
    seed: int = setting(1, at_least=0)


def _refuse_unknown_tables(table: dict[str, Any]) -> None:
    known = [*(field.name for field in dataclasses.fields(Study)), "derived"]
    for key in table:
        if key not in known:
            homes = [name for name, kind in _PLAIN_TABLES.items() if key in kind.__dataclass_fields__]
            advice = f"Did you mean '{homes[0]}.{key}'?" if homes else suggest(key, known)
            raise InputError(f"unknown key '{key}'. {advice}")


def _parse_model(table: object, base_of: BaseOf, choices: Choices) -> ModelSettings:
    if not isinstance(table, dict) or "kind" not in table:
        raise InputError(
            f"model.kind is missing. Under [model], give kind = one of: {', '.join(choices.kinds)}."
        )
    if (kind := str(table["kind"])) not in choices.kinds:
        raise InputError(f"model.kind = '{kind}' is not valid. {suggest(kind, choices.kinds)}")
    return parse_table(choices.model_settings(kind), table, "model", base_of)


def _complete_design(design: DesignSettings, model: ModelSettings, choices: Choices) -> DesignSettings:
    for method in design.methods:
        if method not in choices.methods:
            raise InputError(
                f"study.methods: there is no method '{method}'. {suggest(method, choices.methods)}"
            )
    default = "abc" if getattr(model, "simulator", None) else "abc-calibrated"
    methods = tuple(dict.fromkeys(design.methods)) or (default,)
    return design.changed(methods=methods, n_s=tuple(dict.fromkeys(design.n_s)))


def parse_study(table: dict[str, Any], name: str, base_of: BaseOf, choices: Choices) -> Study:
    """Check raw tables. `base_of` gives the folder from which a key's file name counts."""
    _refuse_unknown_tables(table)
    top = parse_table(_TopLevel, {"name": name} | {k: table[k] for k in ("name", "seed") if k in table}, "")
    if "/" in top.name or not top.name.strip("."):
        raise InputError(f"name = '{top.name}' cannot name a folder. Use letters and digits.")
    model = _parse_model(table.get("model"), base_of, choices)
    tables = choices.all_parameters(model, table.get("parameters", {}))
    parameters = parse_parameters(tables, table.get("derived", {}), model.derived)
    joint_priors = parse_joint_priors(table.get("joint_priors", {}), base_of)
    parameters = with_joint_priors(parameters, joint_priors)
    plain = {key: parse_table(kind, table.get(key, {}), key, base_of) for key, kind in _PLAIN_TABLES.items()}
    plain["study"] = _complete_design(plain["study"], model, choices)
    plain["calibrated"] = plain["calibrated"].following(plain["abc"], set(table.get("calibrated", {})))
    return Study(
        name=top.name, seed=top.seed, model=model, parameters=parameters, joint_priors=joint_priors, **plain
    )


def read_study(source: str, overrides: Sequence[str], choices: Choices) -> Study:
    """Read a preset or a study file, apply ``KEY=VALUE`` overrides, and check the outcome."""
    gathered = read_source(source, overrides)
    try:
        study = parse_study(gathered.table, gathered.name, gathered.base_of, choices)
    except InputError as error:
        named = [key for key in re.findall(r"[\w.]*\w", str(error)) if key in gathered.origins]
        origin = (gathered.origins[named[0]] or "--set") if named else source
        raise InputError(f"{origin}: {error}") from None
    watch_own_keys(study, gathered)
    return study
