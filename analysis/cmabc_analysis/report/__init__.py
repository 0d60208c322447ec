"""A page of figures and tables, drawn from result folders alone."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path

from cmabc_analysis.reader import Result

__all__ = ["write_report"]


def write_report(results: Sequence[Result], folder: str | os.PathLike[str]) -> Path:
    """Write index.html with its figures and tables into `folder`, and return the page's path.

    An earlier report there is replaced. No other file is: ResultError is raised instead.
    """
    # matplotlib and GetDist take a second to import, which the other commands should not pay.
    from cmabc_analysis.report.sections import write_sections

    return write_sections(results, Path(folder))
