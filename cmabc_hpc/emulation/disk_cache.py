"""Keeps costly arrays on disk under a digest of all that they depend on. A cache can only save time."""

from __future__ import annotations

import ast
import dataclasses
import hashlib
import os
import re
import secrets
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.core.cache import cache_folder, report_unwritable

Arrays = dict[str, Array]

_PACKAGE = __name__.partition(".")[0]

#: Whole lines of comment, and the docstrings of modules and definitions. They change no result.
_PROSE = re.compile(r'^ *#.*\n|(?:\A|(?<=:\n)) *"""(?s:.*?)"""\n', re.MULTILINE)


def _source(module: str) -> Path | None:
    base = Path(__file__).parents[2].joinpath(*module.split("."))
    return next((path for path in (base.with_suffix(".py"), base / "__init__.py") if path.is_file()), None)


def _imports(tree: ast.AST) -> Iterator[str]:
    """Yield what a module may import when it runs, inside functions too."""
    for node in ast.iter_child_nodes(tree):
        if isinstance(node, ast.expr):
            continue
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            names = [f"{node.module}.{alias.name}" for alias in node.names]
            yield from (name if _source(name) else str(node.module) for name in names)
        elif not (isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"):
            yield from _imports(node)


@cache
def _imported_by(source: str) -> tuple[str, ...]:
    return tuple(_imports(ast.parse(source)))


@cache
def _version(library: str) -> bytes:
    from importlib.metadata import PackageNotFoundError, version

    if library not in sys.stdlib_module_names:
        with suppress(PackageNotFoundError):
            return version(library).encode()
    return b""


@cache
def code_digest(module: str) -> bytes:
    """Digest a module, every one of ours that it imports however indirectly, and their libraries' versions."""
    parts: dict[str, bytes] = {}
    waiting = [module]
    while waiting:
        if (name := waiting.pop()) in parts:
            continue
        parts[name] = b""
        if name.partition(".")[0] != _PACKAGE:
            parts[name] = _version(name.partition(".")[0])
        elif path := _source(name):
            source = path.read_text(encoding="utf-8")
            parts[name] = _PROSE.sub("", source).encode()
            waiting += _imported_by(source)
    return hashlib.sha256(repr(sorted(parts.items())).encode()).digest()


def _feed(digest: Any, value: Any) -> None:
    if dataclasses.is_dataclass(value):
        digest.update(code_digest(type(value).__module__))
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, Mapping):
        value = sorted(value.items())
    if isinstance(value, list | tuple):
        digest.update(f"[{len(value)}]".encode())
        for item in value:
            _feed(digest, item)
    elif isinstance(value, np.ndarray):
        digest.update(f"{value.dtype}{value.shape}".encode() + value.tobytes())
    else:
        digest.update(f"{value!r};".encode())


def entry_path(kind: str, compute: Callable[..., Any], settings: Any) -> Path:
    """Return the file for what the function `compute` gives for `settings`.

    Those are numbers, text and arrays, nested in lists, dicts and dataclasses. A change to any code that the
    function's module imports starts afresh.
    """
    digest = hashlib.sha256(code_digest(compute.__module__))
    _feed(digest, settings)
    return cache_folder() / "lensing" / f"{kind}-{digest.hexdigest()[:32]}.npz"


def read_entry(path: Path) -> Arrays | None:
    """Return the arrays in `path`, or None if it is missing or damaged."""
    try:
        with np.load(path, allow_pickle=False) as file:
            arrays = dict(file)
        # Each member has a checksum, but the archive's index has none.
        listed = arrays.pop("contents").tolist()
    except Exception:  # A damaged archive can raise nearly anything.
        return None
    return arrays if listed == [path.name, *sorted(arrays)] else None


def _write(path: Path, arrays: Arrays) -> None:
    """Publish by renaming, so that another job sees the whole file or none."""
    draft = path.with_suffix(f".{secrets.token_hex(8)}.part")
    members: dict[str, Any] = {"contents": np.array([path.name, *sorted(arrays)]), **arrays}
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("wb") as file:
            np.savez(file, **members)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        report_unwritable(error)
    finally:
        with suppress(OSError):
            draft.unlink()


def store_entry(path: Path, arrays: Arrays) -> Arrays:
    """Store the arrays, and return them in the memory layout of a later read, so that sums give the same bits."""
    arrays = {name: np.array(value, order="C") for name, value in arrays.items()}
    _write(path, arrays)
    return arrays


def cached(path: Path, compute: Callable[[], Arrays]) -> Arrays:
    """Return the arrays in `path`, or compute and store them if it is missing or damaged."""
    if (arrays := read_entry(path)) is None:
        arrays = store_entry(path, compute())
    return arrays
