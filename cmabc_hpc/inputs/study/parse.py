"""Checks one TOML table against a frozen dataclass of settings.

A field's annotation says what the key takes: bool, int, float, str, ``Literal[...]``, `InputFile`,
``tuple[T, ...]`` (a list, or one value), ``dict[str, T]``, or a union tried from left to right. `setting` adds
bounds. Rules that join several keys go in the class's ``__post_init__``, which raises InputError.
"""

from __future__ import annotations

import dataclasses
import json
import math
import operator
import types
import typing
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, Literal, TypeVar

from cmabc_hpc.core.errors import InputError
from cmabc_hpc.core.settings import StudyTable
from cmabc_hpc.core.words import suggest
from cmabc_hpc.inputs.input_file import InputFile

Settings = TypeVar("Settings")

#: Gives the folder that a dotted key's relative path starts from.
BaseOf = Callable[[str], Path]

_BOUNDS = {"at_least": operator.ge, "above": operator.gt, "at_most": operator.le, "below": operator.lt}
_NAMES = {bool: "true or false", int: "a whole number", float: "a number", str: "text", InputFile: "a file"}


class _Mismatch(Exception):
    """The value is not of this type, though it may be of another in the union."""


def _options(kind: Any) -> list[Any]:
    if typing.get_origin(kind) in (typing.Union, types.UnionType):
        return [option for option in typing.get_args(kind) if option is not type(None)]
    return [kind]


def _words(kind: Any) -> list[str]:
    """The fixed words that a key accepts."""
    words: list[str] = []
    for option in _options(kind):
        if typing.get_origin(option) is Literal:
            words += map(str, typing.get_args(option))
        elif typing.get_origin(option) is tuple:
            words += _words(typing.get_args(option)[0])
    return words


def _describe(kind: Any) -> str:
    def one(option: Any) -> str:
        origin, arguments = typing.get_origin(option), typing.get_args(option)
        if origin is Literal:
            return ", ".join(map(json.dumps, arguments))
        if origin is tuple:
            return f"{_describe(arguments[0])} (one, or a list)"
        return "a table" if origin is dict else _NAMES[option]

    return " or ".join(map(one, _options(kind)))


def _convert_one(kind: Any, value: Any, key: str, base_of: BaseOf) -> Any:
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    is_number = isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < math.inf
    if origin is Literal and any(type(value) is type(word) and value == word for word in arguments):
        return value
    if origin is tuple and value != []:
        items = value if isinstance(value, list) else [value]
        return tuple(_convert(arguments[0], item, key, base_of) for item in items)
    if origin is dict and isinstance(value, dict):
        return {name: _convert(arguments[1], item, key, base_of) for name, item in value.items()}
    if kind is InputFile and isinstance(value, str):
        return InputFile.find(key, value, base_of(key))
    if is_number and (kind is float or (kind is int and value == int(value))):
        return kind(value)
    if kind in (bool, str) and isinstance(value, kind):
        return value
    raise _Mismatch


def _convert(kind: Any, value: Any, key: str, base_of: BaseOf) -> Any:
    for option in _options(kind):
        try:
            return _convert_one(option, value, key, base_of)
        except _Mismatch:
            continue
        except InputError as error:
            if option is InputFile and (words := _words(kind)):
                raise InputError(f"{error} Nor is it a built-in name. {suggest(value, words)}") from None
            raise
    raise _Mismatch


def _checked(field: dataclasses.Field[Any], kind: Any, value: Any, key: str, base_of: BaseOf) -> Any:
    shown = f"{key} = {json.dumps(value, default=str)}"
    items = value if isinstance(value, list) else [value]
    try:
        result = _convert(kind, value, key, base_of)
    except _Mismatch:
        words = _words(kind)
        wrong = [item for item in items if isinstance(item, str) and item not in words]
        advice = suggest(wrong[0], words) if words and wrong else f"Give {_describe(kind)}."
        raise InputError(f"{shown} is not valid. {advice}") from None
    for name, bound in field.metadata.get("bounds", {}).items():
        if any(isinstance(item, int | float) and not _BOUNDS[name](item, bound) for item in items):
            raise InputError(f"{shown} is out of range: it must be {name.replace('_', ' ')} {bound:,}.")
    return result


def parse_table(
    cls: type[Settings], table: object, name: str, base_of: BaseOf = lambda _: Path()
) -> Settings:
    """Build the dataclass `cls` from the TOML table called `name`."""
    if not isinstance(table, Mapping):
        raise InputError(f"{name} must be a table: write [{name}], with its keys on the lines below.")
    prefix = f"{name}." if name else ""
    fields = {field.name: field for field in dataclasses.fields(cls)}  # type: ignore[arg-type]
    for key in table:
        if key not in fields:
            raise InputError(f"unknown key '{prefix}{key}'. {suggest(key, fields)}")
    kinds = typing.get_type_hints(cls)
    values = {}
    for key, field in fields.items():
        if key in table:
            values[key] = _checked(field, kinds[key], table[key], prefix + key, base_of)
        elif field.default is dataclasses.MISSING and field.default_factory is dataclasses.MISSING:
            raise InputError(f"{prefix}{key} is missing. Give {_describe(kinds[key])}.")
    settings = cls(**values)
    if isinstance(settings, StudyTable):
        # A key that only spells out its default asks for nothing.
        settings.watch(key for key, value in values.items() if value != fields[key].default)
    return settings
