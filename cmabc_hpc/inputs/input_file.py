"""Study values that name a file, and the account of what was read from each."""

from __future__ import annotations

import dataclasses
import glob
import hashlib
import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from cmabc_hpc.core.errors import InputError
from cmabc_hpc.core.notes import Note
from cmabc_hpc.core.words import listing, natural_order


@dataclass(frozen=True)
class InputFile:
    """A file, folder or glob, with the study key that named it.

    `member` is what follows a colon: the function of ``model.py:mean`` or the dataset of ``sims.h5:cl``.
    """

    key: str
    path: Path
    member: str | None
    files: tuple[Path, ...]
    #: What the readers made of it, for the log.
    notes: list[Note] = field(default_factory=list, compare=False, repr=False)

    @classmethod
    def find(cls, key: str, text: str, base: Path) -> InputFile:
        """Resolve `text` against `base`, or raise InputError if nothing is there."""
        readings: list[tuple[str, str | None]] = [(text, None)]
        if ":" in text:
            name, _, member = text.rpartition(":")
            readings.append((name, member))
        for name, part in readings:
            name = os.path.expanduser(name)  # noqa: PTH111 (Path.expanduser raises on an unknown user)
            path = (base / name).absolute()
            if name and os.path.exists(path):  # noqa: PTH110 (Path.exists raises on an overlong name)
                return cls(key, path, part, (path,))
            if matches := sorted(glob.glob(name, root_dir=base), key=natural_order):  # noqa: PTH207
                return cls(key, path, part, tuple((base / match).absolute() for match in matches))
        raise InputError(
            f"{key}: there is no file {path}. Paths are relative to the study file, "
            "or to the current folder when given with --set."
        )

    @property
    def is_glob(self) -> bool:
        """Whether the name is a pattern, even one that matches a single file."""
        return self.files != (self.path,)

    @property
    def words(self) -> list[str]:
        """What follows the colon to choose arrays and columns, and so without the `statements`."""
        words = [word.strip() for word in (self.member or "").split(",")]
        return [word for word in words if word and word not in self.statements]

    @property
    def statements(self) -> list[str]:
        """What follows the colon to say what the file does not: what an n(z) table holds, or else the order."""
        pattern = r"(?:lower|upper)-edges|as-(?:counts|density)" if self.key.endswith("nz") else "order=.*"
        return [
            word.strip() for word in (self.member or "").split(",") if re.fullmatch(pattern, word.strip())
        ]

    @property
    def order(self) -> str | None:
        """The order of the file's points, if the study states it."""
        return next((word.removeprefix("order=") for word in self.statements), None)

    def __str__(self) -> str:
        return f"{self.path}:{self.member}" if self.member else str(self.path)

    def checksum(self) -> str:
        """SHA-256 of the file, or of the files' digests for a glob. Empty for a folder."""
        digests = []
        for path in filter(Path.is_file, self.files):
            try:
                with path.open("rb") as file:
                    digests.append(hashlib.file_digest(file, "sha256").hexdigest())
            except OSError as error:
                raise InputError(f"{self.key}: cannot read {path}: {error.strerror}.") from None
        return "".join(digests) if len(digests) < 2 else hashlib.sha256("".join(digests).encode()).hexdigest()


def note(ref: InputFile, what: str, left_out: Sequence[str] = ()) -> None:
    """Begin the account of a file anew, since one may be read twice."""
    rest = f"; left out {listing(left_out)}" if left_out else ""
    ref.notes[:] = [Note(f"{ref.path.name} ({ref.key}): read {what}{rest}.")]


def warn(ref: InputFile, sentence: str) -> None:
    """Add a warning to a file's account. The `sentence` follows the file's name."""
    ref.notes.append(Note.warning(f"{ref.key}: {ref} {sentence}"))


def _files(value: Any) -> Iterator[InputFile]:
    if isinstance(value, InputFile):
        yield value
    elif dataclasses.is_dataclass(value):
        yield from _files([getattr(value, field.name) for field in dataclasses.fields(value)])
    elif isinstance(value, dict | list | tuple):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _files(item)


def files_read(study: Any) -> list[Note]:
    """The lines of all the files of a study that have been read."""
    return list(dict.fromkeys(line for ref in _files(study) for line in ref.notes))
