"""Where the benchmarks find other people's data sets, which docs/validation.md lists."""

import os
from pathlib import Path

PUBLIC_DATA = Path(os.environ.get("CMABC_PUBLIC_DATA", Path(__file__).resolve().parents[2] / "shared/data"))
