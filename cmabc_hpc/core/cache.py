"""Where results that outlive a study (emulators, Stan builds) are kept."""

import os
from pathlib import Path


def cache_folder() -> Path:
    """Return ``$CMABC_CACHE``, or ``cmabc-hpc`` in the user's cache folder. It may not exist yet."""
    if chosen := os.environ.get("CMABC_CACHE"):
        return Path(chosen).expanduser().absolute()
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "cmabc-hpc"
