"""Compiles the Stan program once, and keeps it in the cache."""

from __future__ import annotations

import fcntl
import hashlib
import os
import platform
import shlex
import shutil
import signal
import subprocess
import sys
import sysconfig
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib import metadata
from importlib.util import find_spec
from pathlib import Path

from cmabc_hpc.core.cache import cache_folder
from cmabc_hpc.core.errors import InputError, JobError

PROGRAM = Path(__file__).with_name("posterior.stan")

#: Peak bytes of a build.
MEMORY = 1.8e9


def check_installed(method: str) -> None:
    """Raise InputError unless Stan can run here. Imports nothing of it."""
    if not (find_spec("stan") and find_spec("httpstan")):
        raise InputError(
            f'study.methods: "{method}" needs pystan, which is not installed. '
            "Run pip install '.[mcmc]' in this project's checkout. It has no build for Linux on ARM."
        )
    if library_path().exists():
        return
    if not find_spec("pkg_resources"):
        raise InputError(
            f'study.methods: "{method}" needs pystan, and pystan needs pkg_resources. '
            "Install it with: pip install 'setuptools<82'"
        )
    compiler = shlex.split(os.environ.get("CXX") or sysconfig.get_config_var("CXX") or "g++")[0]
    if not shutil.which(compiler):
        raise InputError(
            f'study.methods: "{method}" compiles a Stan program, and there is no C++ compiler {compiler}. '
            "Install or load one, or name it in CC and CXX."
        )


@cache
def _library_name() -> str:
    # The build links to libraries in httpstan's folder by their full path.
    spec = find_spec("httpstan")
    identity = [PROGRAM.read_text(), metadata.version("httpstan"), spec and spec.origin, platform.libc_ver()]
    digest = hashlib.sha256(repr(identity).encode()).hexdigest()[:16]
    return f"posterior-{digest}{sysconfig.get_config_var('EXT_SUFFIX')}"


def library_path() -> Path:
    """Where the compiled program is, or will be."""
    return cache_folder() / "stan" / _library_name()


@contextmanager
def _lock(folder: Path) -> Iterator[bool]:
    """Hold the folder's lock, which ends with its process. Yields False on a file system without locks."""
    with (folder / "lock").open("a") as file:
        while True:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                locked = True
            except BlockingIOError:
                # Not a blocking call, so that a signal can still stop the job.
                time.sleep(0.2)
                continue
            except OSError:
                locked = False
            break
        yield locked


def _compile(scratch: Path) -> Path:
    """Run the compiler in `scratch`, and return the library that it made."""
    # Debugging symbols would take a third of the time and most of the size.
    flags = {name: f"{os.environ.get(name, '')} -g0 -DNDEBUG" for name in ("CFLAGS", "CXXFLAGS")}
    log = scratch / "log"
    with (
        log.open("w") as output,
        subprocess.Popen(
            [sys.executable, "-P", Path(__file__).with_name("compiler.py"), PROGRAM],
            cwd=scratch,
            env={**os.environ, **flags, "TMPDIR": str(scratch)},
            stdin=subprocess.PIPE,
            stdout=output,
            stderr=output,
            start_new_session=True,
        ) as child,
    ):
        try:
            while child.poll() is None:
                time.sleep(0.1)
        finally:
            if child.returncode is None:
                with suppress(ProcessLookupError):
                    os.killpg(child.pid, signal.SIGKILL)
                child.wait()
    libraries = list(scratch.glob("models/*/*.so"))
    if child.returncode or not libraries:
        last_lines = "\n".join(log.read_text(errors="replace").splitlines()[-5:])
        raise JobError(
            f"pystan could not compile the Stan program. It needs a C++ compiler, Python's headers "
            f"and {MEMORY / 1e9:.1f} GB of memory. It said:\n{last_lines}"
        )
    return libraries[0]


def build(library: Path) -> Path:
    """Compile the program to `library`, unless it is there.

    Each build has a folder of its own and is published by a rename, so the lock only saves work: jobs that
    start together cannot corrupt the cache even without it.
    """
    if library.exists():
        return library
    folder = library.parent
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with _lock(folder) as locked:
            if library.exists():
                return library
            for abandoned in folder.glob("build-*") if locked else ():
                # Some file systems lock within one node only, so a young folder may be in use.
                if time.time() - abandoned.stat().st_mtime > 3600:
                    shutil.rmtree(abandoned, ignore_errors=True)
            with tempfile.TemporaryDirectory(
                prefix="build-", dir=folder, ignore_cleanup_errors=True
            ) as scratch:
                made = _compile(Path(scratch))
                with made.open("rb") as file:
                    os.fsync(file.fileno())
                made.replace(library)
    except OSError as error:
        raise JobError(
            f"cannot build the Stan program in {folder}: {error.strerror}. "
            "Set CMABC_CACHE to a folder that you can write to."
        ) from None
    return library
