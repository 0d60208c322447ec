"""Reads one vector from each file that a glob matches."""

from __future__ import annotations

import os
import re
from collections.abc import Callable
from pathlib import Path

import numpy as np

from cmabc_hpc.core.errors import InputError
from cmabc_hpc.core.words import listing
from cmabc_hpc.inputs.input_file import InputFile
from cmabc_hpc.inputs.readers.stacks import Stack, odd_ones
from cmabc_hpc.inputs.readers.vector import Vector, read_vector
from cmabc_hpc.inputs.table import limits
from cmabc_hpc.inputs.table.column_roles import Role, roles_of
from cmabc_hpc.inputs.table.points import Points

ReadVector = Callable[[Path], Vector]


def short_names(paths: list[Path]) -> list[str]:
    """The paths below the folder that they share."""
    start = len(os.path.commonpath([path.parent for path in paths]).rstrip(os.sep)) + 1
    return [str(path)[start:] for path in paths]


def _own_parts(names: list[str]) -> list[str]:
    """Each name without the words that all have: ``1`` and ``mean`` of ``sim_1.txt`` and ``sim_mean.txt``."""
    words = [re.findall(r"[^\W\d_]+|\d+", name) for name in names]
    shared = set(words[0]).intersection(*words[1:])
    return ["_".join(word for word in own if word not in shared) for own in words]


def in_decimal_order(paths: list[Path]) -> list[Path]:
    """Sort 0.43 before 0.9. Names such as 1.9 and 1.10 count on, and keep the order that they have."""
    names = short_names(paths)
    fractions = {fraction for name in names for fraction in re.findall(r"\d[.p](\d+)", name)}
    if not fractions or {"9", "10"} <= fractions:
        return paths

    def key(path_and_name: tuple[Path, str]) -> list[float | str]:
        parts = re.split(r"(\d+(?:[.p]\d+)?)", path_and_name[1])
        return [float(part.replace("p", ".")) if index % 2 else part for index, part in enumerate(parts)]

    return [path for path, _ in sorted(zip(paths, names, strict=True), key=key)]


def member_files(ref: InputFile, noun: str) -> tuple[list[Path], list[str]]:
    """Return the files that each hold one `noun`, and the names of those that hold something else."""
    paths = list(ref.files)
    if len(paths) < 2:
        return paths, []
    names = short_names(paths)
    parts = _own_parts(names)
    roles = roles_of(parts)
    # Beside a numbered series, only a word tells another kind of file; without one, only a summary does.
    kinds = (
        (Role.SUMMARY, Role.ERROR, Role.AXIS, Role.EDGE)
        if Role.MEMBER in roles
        else (Role.SUMMARY, Role.ERROR)
    )
    others = {index for index, role in enumerate(roles) if role in kinds}
    if Role.MEMBER not in roles:
        others = {index for index in others if parts[index].replace("_", "").isalpha()}
    roles = [Role.UNKNOWN if role == Role.INDEX else role for role in roles]
    if odd := [index for index in odd_ones(parts, roles) if parts[index]]:
        narrower = re.sub(r"\*(?!.*\*)", "*[0-9]*", ref.path.name)
        glob = f", as '{narrower}' does" if narrower != ref.path.name else ""
        raise InputError(
            f"{ref.key}: {ref.path} matches {listing([names[index] for index in odd])}, which by its name may be "
            f"no {noun}. Match only the numbered files{glob}; or, if it is one, number it like the others."
        )
    if len(others) == len(paths):
        return paths, []
    return [path for index, path in enumerate(paths) if index not in others], [
        f"{names[index]} ({roles[index]})" for index in sorted(others)
    ]


def check_file_count(ref: InputFile) -> None:
    """Refuse a glob that matches more files than can be read in reasonable time."""
    if len(ref.files) > limits.MAX_FILES:
        raise InputError(
            f"{ref.key}: {ref.path} matches {len(ref.files):,} files, and the limit is {limits.MAX_FILES:,}. "
            "Gather them in one .npy file, one simulation a row."
        )


def read_files(
    ref: InputFile, paths: list[Path], left_out: list[str], points: Points, read: ReadVector | None = None
) -> Stack:
    """Each file is laid out like an observation. The points are in the first file's order."""
    read = read or (lambda path: read_vector(ref, points, path))
    first = read(paths[0])
    size = len(first.y)
    if not points.admits(size, first.axis):
        raise InputError(
            f"{ref.key}: {paths[0]} has {size:,} points, and the observation {points.sizes[0]:,}."
        )
    limits.check_shape((len(paths), size), f"{ref.key}: {ref.path}")
    values = np.empty((len(paths), size))
    values[0] = first.y
    for row, path in zip(values[1:], paths[1:], strict=True):
        vector = read(path)
        if len(vector.y) != size:
            raise InputError(f"{ref.key}: {path} has {len(vector.y):,} points, and {paths[0]} has {size:,}.")
        order = np.arange(size) if first.axis is None and vector.axis is None else None
        if first.axis and vector.axis and first.axis.is_labelled == vector.axis.is_labelled:
            ours = Points(size, axis=first.axis)
            order = None if ours.unmatched_codes(vector.axis) else ours.match(vector.axis)
        if order is None:
            raise InputError(
                f"{ref.key}: {path} and {paths[0]} differ in x or in their labels. All need the same points."
            )
        row[:] = vector.y[order]
    names = short_names(paths)
    layout = f"one a file, from {names[0]} to {names[-1]}" + (f", in {first.place}" if first.place else "")
    return Stack(values, first.axis, names, layout, left_out + first.left_out, first.name)
