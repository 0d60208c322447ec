"""Reads simulated data vectors from one table, or from one file each."""

from __future__ import annotations

from cmabc_hpc.core.errors import InputError
from cmabc_hpc.inputs.formats.read import read_contents
from cmabc_hpc.inputs.input_file import InputFile
from cmabc_hpc.inputs.readers.globs import ReadVector, check_file_count, member_files, read_files
from cmabc_hpc.inputs.readers.stacks import Stack, find_simulations
from cmabc_hpc.inputs.table.points import Points


def read_simulations(ref: InputFile, direction: str, points: Points, read: ReadVector | None = None) -> Stack:
    """Return the simulations with all their points, in the order in which they were saved.

    `read` is for files that are no plain tables, and each hold one simulation.
    """
    check_file_count(ref)
    paths, left_out = member_files(ref, "simulation")
    if len(paths) > 1:
        return read_files(ref, paths, left_out, points, read)
    contents = None if read else read_contents(ref, paths[0])
    if contents is None or (ref.is_glob and min(contents.values.shape) <= 2):
        raise InputError(f"{ref.key}: {ref.path} matches only {paths[0]}. Two simulations are the fewest.")
    return find_simulations(contents, points, direction)
