"""Puts a set of generated files into a folder without touching anyone else's."""

from __future__ import annotations

import contextlib
import os
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

from cmabc_analysis.errors import ResultError


def _files_under(folder: Path) -> list[str]:
    return sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file())


def _listed(manifest: Path) -> set[str]:
    """The files that were generated here before. A line that leads out of the folder is ignored."""
    if not manifest.is_file():
        return set()
    folder = manifest.parent.resolve()
    lines = manifest.read_text(encoding="utf-8", errors="replace").splitlines()
    return {line for line in lines if line.isprintable() and folder in (folder / line).resolve().parents}


def _refuse_others(folder: Path, names: list[str], own: set[str], what: str) -> None:
    for name in names:
        if name not in own and os.path.lexists(folder / name):
            raise ResultError(
                f"{folder / name} exists and is not part of an earlier {what}. "
                "Move it away, or give another place with --to."
            )


@contextlib.contextmanager
def replacing(manifest: Path, what: str, expected: list[str]) -> Iterator[Path]:
    """Yield an empty folder whose files, on success, replace those that `manifest` lists beside itself.

    A failure leaves the earlier files as they were. The names in `expected` are checked before any work.
    """
    folder = manifest.parent
    if os.path.lexists(folder) and not folder.is_dir():
        raise ResultError(f"{folder} is a file, and the {what} needs a folder. Give another with --to.")
    try:
        own = _listed(manifest)
        _refuse_others(folder, expected, own, what)
        folder.mkdir(parents=True, exist_ok=True)
        staging = Path(tempfile.mkdtemp(prefix=".cmabc-writing-", dir=folder))
        try:
            yield staging
            names = _files_under(staging)
            _refuse_others(folder, names, own, what)
            # Old and new are both listed until the swap is over, so an interrupted one can be repeated.
            manifest.write_text("\n".join(sorted({*own, *names})) + "\n", encoding="utf-8")
            for name in own.difference(names):
                (folder / name).unlink(missing_ok=True)
            for name in names:
                (folder / name).parent.mkdir(exist_ok=True)
                (staging / name).replace(folder / name)
            manifest.write_text("\n".join(names) + "\n", encoding="utf-8")
        finally:
            shutil.rmtree(staging, ignore_errors=True)
    except OSError as error:
        raise ResultError(f"cannot write the {what} in {folder}: {error.strerror or error}.") from None
