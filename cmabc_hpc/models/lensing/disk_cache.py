"""Keeps costly arrays on disk under a digest of all that they depend on. A cache can only save time."""

from __future__ import annotations

import dataclasses
import hashlib
import os
import secrets
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from cmabc_hpc.arrays import Array
from cmabc_hpc.cache import cache_folder

Arrays = dict[str, Array]

#: The modules whose results are cached. Any change to one of them starts afresh.
_COMPUTING = (
    "../interpolation",
    "emulator",
    "fiducial",
    "halo_model",
    "limber",
    "matter",
    "polynomial",
    "sources",
    "theory",
    "training",
)


@cache
def _code_digest() -> bytes:
    from importlib.metadata import PackageNotFoundError, version

    digest = hashlib.sha256()
    with suppress(PackageNotFoundError):
        digest.update(version("pyccl").encode())
    for name in _COMPUTING:
        digest.update((Path(__file__).parent / f"{name}.py").read_bytes())
    return digest.digest()


def _feed(digest: Any, value: Any) -> None:
    if dataclasses.is_dataclass(value):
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


def entry_path(kind: str, settings: Any) -> Path:
    """Return the file for `settings`: numbers, text and arrays, nested in lists, dicts and dataclasses."""
    digest = hashlib.sha256(_code_digest())
    _feed(digest, settings)
    return cache_folder() / "lensing" / f"{kind}-{digest.hexdigest()[:32]}.npz"


def _read(path: Path) -> Arrays | None:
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
    except OSError:
        pass  # A full or read-only cache costs the next job some time, and nothing else.
    finally:
        with suppress(OSError):
            draft.unlink()


def cached(path: Path, compute: Callable[[], Arrays]) -> Arrays:
    """Return the arrays in `path`, or compute and store them if it is missing or damaged."""
    if (arrays := _read(path)) is None:
        # In one memory layout, so that later sums give the same bits as with arrays that were read back.
        arrays = {name: np.array(value, order="C") for name, value in compute().items()}
        _write(path, arrays)
    return arrays
