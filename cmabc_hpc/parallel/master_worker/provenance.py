"""Makes sure that every rank runs the same code on the same inputs.

A worker sends, with each answer, the fingerprints of what it has newly loaded. The master compares them
before it accepts that answer.
"""

from __future__ import annotations

import hashlib
import os
import platform
import stat
import sys
import time
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from cmabc_hpc.core.cache import cache_folder
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.core.user_files import OUR_PACKAGES, is_installed, loaded_files

#: What lies in these describes the node, and may differ between nodes.
_SYSTEM_FOLDERS = "/proc:/sys:/dev:/etc:/run:/lib:/lib64:/usr/lib:/usr/lib64:/usr/share:/var/cache"

#: A larger file is known by its size and by evenly spaced blocks, since every rank reads it for this.
_BLOCKS, _BLOCK_BYTES = 64, 2**18

#: A file whose time lies further ahead than this comes from another clock, and not from this job.
_CLOCK_SECONDS = 60

#: A model that opens a new file at each call is followed this far.
_MOST_DATA_FILES = 2000


class Loaded(NamedTuple):
    """A module by its name, a data file by its path, or an installed package, which has no `path`.

    `fingerprint` is a checksum or a version. `is_new` marks a file that was written after the job began.
    """

    name: str
    path: str
    fingerprint: str
    is_new: bool = False


def _file(name: str, path: str, began: float) -> Loaded | None:
    try:
        status = Path(path).stat()
        if not stat.S_ISREG(status.st_mode):
            return None
        digest = hashlib.sha256(b"%d" % status.st_size if status.st_size > _BLOCKS * _BLOCK_BYTES else b"")
        with Path(path).open("rb") as file:
            for at in range(0, status.st_size, max(_BLOCK_BYTES, status.st_size // _BLOCKS)):
                file.seek(at)
                digest.update(file.read(_BLOCK_BYTES))
    except (OSError, ValueError):
        return None
    return Loaded(name, path, digest.hexdigest(), began < status.st_mtime < time.time() + _CLOCK_SECONDS)


@cache
def _versions() -> dict[str, str]:
    """Of the installed packages, from the names of their folders: importlib.metadata is slow to import."""
    versions = {"Python": platform.python_version()}
    for folder in sys.path:
        with suppress(OSError):
            for entry in Path(folder).iterdir():
                if entry.suffix == ".dist-info":
                    name, _, version = entry.stem.partition("-")
                    versions.setdefault(name.lower(), version)
    return versions


@cache
def _local_folders() -> tuple[str, ...]:
    """Where data files and compiled modules may differ. Two builds of a cache's entry need not be alike."""
    folders = f"{_SYSTEM_FOLDERS}:{os.environ.get('CMABC_LOCAL_FOLDERS', '')}".split(":")
    starts = [f"{Path(folder).absolute()}/" for folder in folders if folder]
    with suppress(InputError, RuntimeError):  # There may be no home.
        starts.append(f"{cache_folder()}/")
        starts.append(f"{Path.home()}/.")
    return tuple(starts)


def _may_differ(path: str) -> bool:
    return is_installed(path) or (path.startswith(_local_folders()) and not path.endswith(".py"))


class Inventory:
    """What this process has imported and, once it follows them, the files that its Python code has read."""

    def __init__(self) -> None:
        self.began = time.time()
        self._modules: set[str] = set()
        self._module_count = 0
        self._opened: set[str] = set()
        self._unreported: list[str] = []
        self._is_reporting = False

    def follow_files(self) -> None:
        """This lasts as long as the process, and costs every audited call, so only workers do it."""
        sys.addaudithook(self._audit)

    def _audit(self, event: str, arguments: tuple[Any, ...]) -> None:
        if event not in ("open", "ctypes.dlopen") or self._is_reporting:
            return
        # An exception here would be the model's.
        with suppress(TypeError, ValueError, OSError):
            path = os.path.abspath(os.fsdecode(arguments[0]))  # noqa: PTH100
            if path in self._opened or len(self._opened) > _MOST_DATA_FILES:
                return
            if not path.endswith(".pyc") and not _may_differ(path):
                self._opened.add(path)
                if event != "open" or not arguments[2] & (os.O_WRONLY | os.O_RDWR):
                    self._unreported.append(path)

    def _module(self, name: str) -> Loaded | None:
        # Not getattr, which would wake a module that loads itself lazily.
        with suppress(AttributeError, TypeError, KeyError):
            path = os.fspath(object.__getattribute__(sys.modules[name], "__dict__")["__file__"])
            if name.partition(".")[0] in OUR_PACKAGES or not _may_differ(path):
                return _file(name, path, self.began)
            if "-packages/" in path and (version := _versions().get(name.lower())):
                return Loaded(name, "", version)
        return None

    def news(self) -> tuple[Loaded, ...]:
        """Return what has been loaded since the last call."""
        if len(sys.modules) == self._module_count and not self._unreported:
            return ()
        self._is_reporting = True
        try:
            names = sorted(set(sys.modules) - self._modules - {"__main__", "__mp_main__"})
            found = [self._module(name) for name in names]
            if not self._modules:
                found.insert(0, Loaded("Python", "", _versions()["Python"]))
            modules = {item.path for item in found if item}
            data = [_file(path, path, self.began) for path in self._unreported if path not in modules]
        finally:
            self._is_reporting = False
        self._modules.update(names)
        self._module_count, self._unreported = len(sys.modules), []
        # A data file that is written during the job is the model's scratch space.
        return (*filter(None, found), *(item for item in data if item and not item.is_new))


class Standard:
    """What every rank must have: the master's own copy or, where it has none, that of the first to report."""

    def __init__(self, master: str) -> None:
        self._master = master
        self._inventory = Inventory()
        self._known: dict[str, tuple[Loaded, str]] = {}

    def take_stock(self) -> None:
        """Note the master's modules now, before anyone can edit their files."""
        for item in self._inventory.news():
            # It may have been edited since it was loaded.
            loaded = loaded_files().get(item.path) if item.is_new else None
            self._known.setdefault(
                item.name, (item._replace(fingerprint=loaded or item.fingerprint), self._master)
            )

    def _own_copy(self, item: Loaded) -> Loaded | None:
        if not item.path:
            version = _versions().get(item.name.lower())
            return Loaded(item.name, "", version) if version else None
        path, package = item.path, item.name.partition(".")[0]
        if package in OUR_PACKAGES and package in sys.modules:
            path = sys.modules[package].__path__[0] + path.rpartition(f"/{package}")[2]
        return _file(item.name, path, self._inventory.began)

    def check(self, loaded: tuple[Loaded, ...], who: str) -> None:
        """Raise InputError if the rank `who` has loaded another version of anything."""
        self.take_stock()
        for item in loaded:
            if item.name not in self._known:
                own = self._own_copy(item)
                if (own or item).is_new:
                    continue
                self._known[item.name] = (own, self._master) if own else (item, who)
            expected, owner = self._known[item.name]
            is_generated = item.is_new and expected.is_new and item.path != expected.path
            if item.fingerprint != expected.fingerprint and not is_generated:
                raise InputError(_mismatch(item, who, expected, owner))


def _mismatch(item: Loaded, who: str, expected: Loaded, owner: str) -> str:
    if item.path and expected.path:
        there = "" if item.path == expected.path else f" in {expected.path}"
        found = f"{who} has another version of {item.path} than {owner}{there}"
        advice = "Copy one version to every host, or put it on a file system that they share"
        if not item.path.endswith(".py"):
            advice += " (or, if it is meant to differ, name its folder in CMABC_LOCAL_FOLDERS)"
        if item.is_new:
            advice = "The file has changed since the job began. Leave it alone while a job runs"
    else:
        has, wanted = (each.path or each.fingerprint for each in (item, expected))
        found = f"{who} has {item.name} {has}, but {owner} has {wanted}"
        advice = "Start every rank in the same Python environment"
    return f"{found}. No result of that version was stored. {advice}, and run the same command."
