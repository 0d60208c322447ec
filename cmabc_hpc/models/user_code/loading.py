"""Imports a user's code, and takes back what that does to the process."""

from __future__ import annotations

import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any

from cmabc_hpc.core import user_files
from cmabc_hpc.core.errors import InputError, JobError
from cmabc_hpc.core.words import suggest
from cmabc_hpc.inputs.input_file import InputFile
from cmabc_hpc.models.user_code.generators import seed_globals
from cmabc_hpc.parallel.master_worker import collectives
from cmabc_hpc.parallel.supervision import rank_state, signals

_PACKAGE = str(Path(__file__).parents[2])

_modules: dict[Path, ModuleType] = {}


def users_traceback(error: BaseException) -> str:
    """Format an exception without this package's own frames."""
    report = traceback.TracebackException.from_exception(error)
    own = [frame for frame in report.stack if not frame.filename.startswith((_PACKAGE, "<frozen"))]
    report.stack = traceback.StackSummary.from_list(own)
    return "".join(report.format()).rstrip()


@contextmanager
def loading(activity: str, broadcasts: list[bytes]) -> Iterator[None]:
    """Let the block load a user's code, with the same outcome on every rank."""
    user_files.start_noting()
    # A random table that is drawn on import would otherwise give each rank another model.
    seed_globals(b"import")
    try:
        with signals.handlers_kept(), collectives.importing(broadcasts):
            rank_state.current.enter_model(activity)
            yield
    finally:
        rank_state.current.is_in_model = False
        user_files.loaded_files()


def _module_name(path: Path) -> str:
    """The file's own name if that is free, so that a child process which is not forked can import it."""
    holder = sys.modules.get(path.stem)
    is_free = holder is None or holder in _modules.values()
    return path.stem if is_free and "." not in path.stem else f"cmabc_model_{path.stem}"


def _import_file(path: Path) -> ModuleType:
    # The file may import its neighbours, as it could if it were run as a script.
    sys.path.insert(0, str(path.parent))
    module = ModuleType(_module_name(path))
    module.__file__ = str(path)
    user_files.note_file(path)
    sys.modules[module.__name__] = module
    try:
        # From the source: cached bytecode can be stale, and would litter the user's folder.
        exec(compile(path.read_bytes(), path, "exec", dont_inherit=True), vars(module))
    except BaseException:
        sys.modules.pop(module.__name__, None)
        raise
    return module


def load_function(source: InputFile, broadcasts: list[bytes]) -> Callable[..., Any]:
    """Return the function that `source` names. A process imports each file once."""
    if source.path not in _modules:
        try:
            with loading(f"was imported from {source.path}", broadcasts):
                _modules[source.path] = _import_file(source.path)
        except JobError:
            raise
        except (Exception, SystemExit) as error:
            raise InputError(
                f"{source.key}: cannot import {source.path}:\n{users_traceback(error)}"
            ) from None
    module = _modules[source.path]
    if callable(function := getattr(module, source.member or "", None)):
        return function
    names = [
        name for name, value in vars(module).items() if getattr(value, "__module__", "") == module.__name__
    ]
    if not source.member:
        example = f"{source.path.name}:{names[0] if names else 'mean'}"
        raise InputError(f'{source.key}: name the function after a colon, as in "{example}".')
    advice = suggest(source.member, names) if names else "It defines none."
    raise InputError(f"{source.key}: {source.path} has no function '{source.member}'. {advice}")
