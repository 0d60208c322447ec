import os

# Set before NumPy loads, as the command line does: tests run side by side.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from pathlib import Path

import pytest
from hypothesis import settings

from support import ROOT

settings.register_profile("quick", derandomize=True, max_examples=40, deadline=None, database=None)
settings.load_profile("quick")

# Emulators and Stan builds are kept between test runs, apart from the user's own cache.
os.environ.setdefault("CMABC_CACHE", str(ROOT / ".pytest_cache" / "cmabc"))


@pytest.fixture(scope="session")
def public_data():
    """The folder of other people's data sets, which is no part of this project."""
    folder = Path(os.environ.get("CMABC_PUBLIC_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("the public data sets are absent; CMABC_PUBLIC_DATA names their folder")
    return folder
