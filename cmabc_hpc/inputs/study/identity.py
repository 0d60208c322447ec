"""Describes a study for its result folder, and finds what keeps a folder from being resumed."""

from __future__ import annotations

import dataclasses
import hashlib
import json
import platform
from collections.abc import Callable, Iterator
from functools import cache
from importlib import metadata
from typing import Any

import numpy as np

from cmabc_hpc.core.arrays import Array, Record
from cmabc_hpc.core.version import VERSION
from cmabc_hpc.inputs.input_file import InputFile
from cmabc_hpc.inputs.study.schema import Study
from cmabc_hpc.stats.parameters import Parameters

_PACKAGES = (
    "numpy",
    "scipy",
    "h5py",
    "mpi4py",
    "pyccl",
    "healpy",
    "pystan",
    "sacc",
    "camb",
    "emcee",
    "glass",
    "cosmosis",
)

#: Tables that matter only once one of these methods has run.
METHOD_TABLES = {
    "abc": {"abc"},
    "calibrated": {"abc-calibrated"},
    "mcmc": {"mcmc-normal", "mcmc-t2"},
    "likelihood": {"likelihood", "mcmc-normal", "mcmc-t2"},
}

_MAP_TABLES = ("seed", "model", "parameters", "joint_priors", "survey", "maps")

#: Starts the key of a file in covariance.truth. A study may gain and lose such files, but not change one.
_TRUTH_FILE = "covariance.truth "


def _plain(value: Any, name_file: Callable[[InputFile], str] = str) -> Any:
    """Turn settings into what JSON holds."""
    if isinstance(value, InputFile):
        return name_file(value)
    if dataclasses.is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, dict):
        return {name: _plain(item, name_file) for name, item in value.items()}
    return [_plain(item, name_file) for item in value] if isinstance(value, tuple | list) else value


def _fingerprint(file: InputFile) -> str:
    """A file is known by its content, so that a study can move."""
    return f"sha256 {file.checksum()} {file.member or ''}".strip()


def _deciding(key: str, value: Any, default: Any = None) -> Iterator[tuple[str, Any, Any]]:
    """Yield the dotted keys that decide stored numbers, each with its value and its default."""
    if dataclasses.is_dataclass(value) and not isinstance(value, InputFile):
        for field in dataclasses.fields(value):
            if not field.metadata.get("resumable"):
                usual = None if field.default is dataclasses.MISSING else field.default
                yield from _deciding(f"{key}.{field.name}", getattr(value, field.name), usual)
    elif isinstance(value, dict):
        for name, item in value.items():
            yield from _deciding(f"{key}.{name}", item)
    else:
        yield key, _plain(value, _fingerprint), _plain(default)


def _identity(study: Study, kind: str, simulations: Array | None) -> tuple[Record, Record]:
    """Return the values that decide stored numbers, and the defaults of those that have one."""
    tables = {field.name: getattr(study, field.name) for field in dataclasses.fields(study)}
    tables["parameters"] = study.parameters.tables
    names = _MAP_TABLES if kind == "maps" else [name for name in tables if name not in ("name", "maps")]
    entries = [entry for name in names for entry in _deciding(name, tables[name])]
    identity = {key: value for key, value, _ in entries}
    identity["the free parameters"] = list(study.parameters.free)
    identity["the fixed parameters"] = sorted(study.parameters.fixed)
    if kind != "maps":
        identity["derived"] = [list(pair) for pair in study.parameters.derived.items()]
        for truth in study.covariance.truth:
            if isinstance(truth, InputFile):
                identity[_TRUTH_FILE + covariance_name(truth)] = _fingerprint(truth)
        if simulations is not None and (source := study.covariance.simulations) and source.path.is_dir():
            digest = hashlib.sha256(np.ascontiguousarray(simulations).tobytes()).hexdigest()
            identity["covariance.simulations"] = f"sha256 {digest}"
    return identity, {key: default for key, _, default in entries if default is not None}


def covariance_name(truth: str | InputFile) -> str:
    """What an entry of covariance.truth is called in results."""
    if isinstance(truth, str):
        return truth
    return truth.path.name + (f":{truth.member.replace('/', '_')}" if truth.member else "")


@cache
def _versions() -> dict[str, str]:
    versions = {"cmabc-hpc": VERSION, "python": platform.python_version()}
    for package in _PACKAGES:
        try:
            versions[package] = metadata.version(package)
        except metadata.PackageNotFoundError:
            continue
    return versions


def _truth(study: Study) -> dict[str, float]:
    parameters = study.parameters
    theta = np.array([[parameters.tables[name].truth for name in parameters.free]], float)
    values = zip(parameters.reported, parameters.with_derived(theta)[0].tolist(), strict=True)
    return {name: value for name, value in values if np.isfinite(value)}


def describe_study(study: Study, kind: str, planned: int, simulations: Array | None = None) -> Record:
    """Return the header that every file of the result holds."""
    resolved = _plain(dataclasses.replace(study, parameters=Parameters(study.parameters.tables)))
    identity, defaults = _identity(study, kind, simulations)
    resolved |= {"parameters": resolved["parameters"]["tables"], "derived": study.parameters.derived}
    return {
        "kind": kind,
        "study": resolved,
        "free": list(study.parameters.free),
        "truth": _truth(study) if study.study.truths == "fixed" else {},
        "planned": planned,
        "methods": list(study.study.methods),
        "identity": identity,
        "defaults": defaults,
        "versions": _versions(),
    }


def _is_unused(key: str, methods: list[str]) -> bool:
    return not METHOD_TABLES.get(key.partition(".")[0], set(methods)) & set(methods)


def differences(stored: Record, header: Record) -> list[str]:
    """Say how the study of `header` differs from the stored one, where that would mix two sets of numbers.

    A key that is absent or not set has its default, which is what a release without that key did.
    """
    if stored["kind"] != header["kind"]:
        return [f"it holds {'maps' if stored['kind'] == 'maps' else 'posteriors'}"]
    found = []
    sides = stored["identity"], header["identity"]
    defaults = stored.get("defaults", {}) | header["defaults"]
    for key in sides[1] | sides[0]:
        if key.startswith(_TRUTH_FILE) and not all(key in side for side in sides):
            continue
        if header["kind"] == "maps" and key == "model.alignments":
            continue  # Maps have none.
        before, now = (defaults.get(key) if side.get(key) is None else side[key] for side in sides)
        if before == now or _is_unused(key, stored["methods"]) or _is_unused(key, header["methods"]):
            continue
        shown = [
            "a file" if str(value).startswith("sha256") else json.dumps(value) for value in (before, now)
        ]
        if shown[0] == shown[1]:
            found.append(f"the content of {key} has changed")
        else:
            found.append(f"{key} was {shown[0]} and is now {shown[1]}".replace("null", "not set"))
    return found


def continuing(stored: Record, header: Record) -> Record:
    """Return `header`, with what the folder must remember of methods and files that it no longer names."""
    left_out = {
        key: value
        for key, value in stored["identity"].items()
        if _is_unused(key, header["methods"]) and not _is_unused(key, stored["methods"])
    }
    files = {key: value for key, value in stored["identity"].items() if key.startswith(_TRUTH_FILE)}
    tables = {name: stored["study"][name] for name in {key.partition(".")[0] for key in left_out}}
    return header | {
        "study": header["study"] | tables,
        "methods": list(dict.fromkeys([*stored["methods"], *header["methods"]])),
        "identity": files | header["identity"] | left_out,
    }
