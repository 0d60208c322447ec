"""A pipeline's ini files, read once by the master, so that every rank builds the same pipeline."""

from __future__ import annotations

import configparser
import io
import os
import re
from collections.abc import Iterator
from contextlib import chdir, contextmanager, redirect_stdout, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from cmabc_hpc.core.errors import InputError

#: Options that only save time, and would make a value depend on earlier calls or hide the theory vector.
_SWITCHED_OFF = ("shortcut", "fast_slow", "likelihood_only")


@dataclass(frozen=True)
class Recipe:
    """The files' text, with includes and environment variables filled in.

    Attributes
    ----------
    folder
        Where the pipeline's relative paths start.
    environment
        The master's. Modules read it too, and not every launcher takes it to other hosts.
    """

    path: Path
    folder: Path
    options: str
    values: str
    priors: tuple[str, ...]
    environment: dict[str, str] = field(compare=False, repr=False)


@contextmanager
def inside(folder: Path, pwd: str | None = None) -> Iterator[None]:
    """Let the block run in `folder`, with the variable PWD that a shell there would have, or else `pwd`."""
    before, os.environ["PWD"] = os.environ.get("PWD"), pwd or str(folder.absolute())
    try:
        with chdir(folder):
            yield
    finally:
        if before is None:
            os.environ.pop("PWD", None)
        else:
            os.environ["PWD"] = before


def import_cosmosis() -> Any:
    # Fortran would otherwise hold its output back, and write it to the job's own log at the end.
    """Return the package, or raise InputError with advice on installing it."""
    os.environ.setdefault("GFORTRAN_UNBUFFERED_PRECONNECTED", "y")
    try:
        import cosmosis
    except (ImportError, OSError) as error:
        raise InputError(
            f'model.kind = "cosmosis" needs CosmoSIS, which cannot be imported ({error}). Install it with '
            "pip install cosmosis, which needs gfortran and LAPACK, or from conda-forge."
        ) from None
    return cosmosis


def parse_ini(text: str) -> Any:
    """Return CosmoSIS's own reading of an ini file's text."""
    return import_cosmosis().Inifile(io.StringIO(text))


def unset_variables(text: str) -> str:
    """Return a sentence on the environment variables that `text` still has by name, if it has any."""
    names = list(dict.fromkeys(re.findall(r"\$\{?([A-Za-z_]\w*)", text)))
    noun = "variables" if len(names) > 1 else "variable"
    return f" Set the environment {noun} {', '.join(names)}." if names else ""


def _text(ini: Any) -> str:
    ini.write(text := io.StringIO())
    return text.getvalue()


def _read_in(folder: Path, path: Path, pwd: str | None) -> Recipe:
    read = import_cosmosis().Inifile
    with inside(folder, pwd), redirect_stdout(io.StringIO()):
        options = read(str(path))
        for section in (options.default_section, *options.sections()):
            for name in _SWITCHED_OFF:
                if section in ("pipeline", options.default_section) or name == "likelihood_only":
                    options.remove_option(section, name)
        values = read(options.get("pipeline", "values"))
        priors = [read(name) for name in options.get("pipeline", "priors", fallback="").split()]
        root = Path(options.get("runtime", "root", fallback="."))
        for module in options.get("pipeline", "modules").split():
            if not (file := root / options.get(module, "file")).exists():
                raise FileNotFoundError(f"the module [{module}] has no file {file}")
    return Recipe(path, folder, _text(options), _text(values), tuple(map(_text, priors)), dict(os.environ))


def read_recipe(path: Path, folder: Path | None) -> Recipe:
    """Read the pipeline at `path`, from `folder` or else from the first place where its paths lead somewhere.

    CosmoSIS starts them from wherever it is run: often the top of its standard library, above the ini file.
    """
    failures = []
    candidates = (
        [folder] if folder else list(dict.fromkeys([*path.resolve().parents, *path.parents, Path.cwd()]))
    )
    for candidate in candidates:
        try:
            return _read_in(candidate, path, None)
        except (OSError, ValueError, configparser.Error) as error:
            failures.append(error)
    # An ini file may also mix paths from its own folder with paths from where the job was started.
    for candidate in candidates:
        with suppress(OSError, ValueError, configparser.Error):
            return _read_in(candidate, path, os.environ.get("PWD"))
    # All the wrong places fail at the first path. The one that was meant gets further.
    failure = min(failures, key=lambda error: list(map(str, failures)).count(str(error)))
    advice = unset_variables(str(failure))
    if not advice and not isinstance(failure, configparser.Error | UnicodeError):
        advice = " Check that path, or set model.folder to the folder that you run CosmoSIS from."
    raise InputError(f"model.pipeline: cannot read {path}: {str(failure).rstrip('.')}.{advice}")
