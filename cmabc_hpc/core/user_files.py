"""The user's own code in this process, known by its checksums."""

from __future__ import annotations

import hashlib
import os
import sys
from contextlib import suppress
from pathlib import Path

_STANDARD_LIBRARY = f"{Path(os.__file__).parent}/"
OUR_PACKAGES = ("cmabc_hpc", "cmabc_analysis")

_checksums: dict[str, str] = {}

#: The modules that were there before the user's code, or have been looked at since. Empty until it loads.
_seen: set[str] = set()


def start_noting() -> None:
    """Count what is imported from now on as the user's, unless it is an installed library."""
    if not _seen:
        _seen.update(sys.modules)


def note_file(path: Path) -> None:
    """Take a file's checksum, once: a later edit does not change the code that this process runs."""
    if str(path) not in _checksums:
        with suppress(OSError), path.open("rb") as file:
            _checksums[str(path)] = hashlib.file_digest(file, "sha256").hexdigest()


def is_installed(path: str) -> bool:
    """Whether a file belongs to Python or to an installed package, and so is not the user's own."""
    return "/site-packages/" in path or "/dist-packages/" in path or path.startswith(_STANDARD_LIBRARY)


def loaded_files() -> dict[str, str]:
    """Return the SHA-256 of each file of the user's code that this process has loaded, by absolute path."""
    for name in set(sys.modules) - _seen if _seen else ():
        _seen.add(name)
        # Not getattr, which would make a lazy module import its parts.
        file = getattr(sys.modules.get(name), "__dict__", {}).get("__file__")
        is_ours = name.partition(".")[0] in OUR_PACKAGES
        if isinstance(file, str) and not is_ours and not is_installed(file):
            note_file(Path(file).absolute())
    return dict(_checksums)


def files_seen_from(folder: Path) -> dict[str, str]:
    """Return `loaded_files`, with those in `folder` named relative to it, so that a study can move."""
    return {
        str(Path(path).relative_to(folder)) if Path(path).is_relative_to(folder) else path: checksum
        for path, checksum in loaded_files().items()
    }
