"""``init --jobs``: writes the SLURM scripts, so that an installed copy needs no checkout."""

from __future__ import annotations

import re
import shlex
import sys
from pathlib import Path

from cmabc_hpc.core.errors import InputError
from cmabc_hpc.core.log import say
from cmabc_hpc.core.words import listing

_PACKAGE = Path(__file__).parents[2]
_SITE = "site.sh"


def _scripts() -> dict[str, bytes]:
    """The files of jobs/ by relative name. The site file names the Python that is running."""
    # A wheel has the folder inside the package, and a checkout beside it.
    source = _PACKAGE / "jobs" if (_PACKAGE / "jobs").is_dir() else _PACKAGE.parent / "jobs"
    patterns = ("submit", "*.sh", "*.sbatch", "trial/*.py", "trial/*.toml")
    paths = sorted(path for pattern in patterns for path in source.glob(pattern))
    scripts = {path.relative_to(source).as_posix(): path.read_bytes() for path in paths}
    python = f"PYTHON={shlex.quote(sys.executable)}".encode(errors="surrogateescape")
    return scripts | {_SITE: re.sub(rb"(?m)^PYTHON=.*", lambda _: python, scripts[_SITE])}


def write_job_scripts(folder: Path) -> None:
    """Add the scripts that `folder` lacks. No file is overwritten, since users edit them."""
    scripts = _scripts()
    try:
        present = {name: (folder / name).read_bytes() for name in scripts if (folder / name).exists()}
        if others := [name for name in present if name != _SITE and present[name] != scripts[name]]:
            raise InputError(
                f"--jobs: {folder} has other versions of {listing(others)}. "
                f"Remove those, or give another folder. Your {_SITE} can stay."
            )
        for name in scripts.keys() - present.keys():
            (path := folder / name).parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(scripts[name])
            if name == "submit":
                # Whoever may read it may run it.
                path.chmod(path.stat().st_mode | (path.stat().st_mode & 0o444) >> 2)
    except OSError as error:
        raise InputError(f"--jobs: cannot use {error.filename or folder}: {error.strerror}.") from None
    submit = shlex.quote(str(folder.absolute() / "submit"))
    say(f"The job scripts are in {folder}. Put your cluster's modules and launcher in {_SITE}, and try them:")
    say(f"  {submit} --nodes=2 trial")
