"""Says what was read, in a line for each file."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any

from cmabc_hpc.core.words import listing
from cmabc_hpc.inputs.study.files import InputFile


def note(ref: InputFile, what: str, left_out: Sequence[str] = ()) -> None:
    """Begin the account of a file anew, since one may be read twice."""
    rest = f"; left out {listing(left_out)}" if left_out else ""
    ref.notes[:] = [f"{ref.path.name} ({ref.key}): read {what}{rest}."]


def warn(ref: InputFile, sentence: str) -> None:
    ref.notes.append(f"Warning: {ref.key}: {ref} {sentence}")


def _files(value: Any) -> Iterator[InputFile]:
    if isinstance(value, InputFile):
        yield value
    elif dataclasses.is_dataclass(value):
        yield from _files([getattr(value, field.name) for field in dataclasses.fields(value)])
    elif isinstance(value, dict | list | tuple):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _files(item)


def files_read(study: Any) -> list[str]:
    """The lines of all the files of a study that have been read."""
    return list(dict.fromkeys(line for ref in _files(study) for line in ref.notes))
