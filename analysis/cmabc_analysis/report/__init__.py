"""A page of figures and tables, drawn from result folders alone."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Protocol, runtime_checkable

from cmabc_analysis.errors import ResultError
from cmabc_analysis.results.reader import Result, open_result

__all__ = ["write_report"]


@runtime_checkable
class _HasResult(Protocol):
    """A `cmabc_hpc.Posterior`, which this package cannot import."""

    def _as_result(self) -> Result: ...


_Source = Result | _HasResult | str | os.PathLike[str]


def _result(source: _Source) -> Result:
    if isinstance(source, Result):
        return source
    if isinstance(source, _HasResult):
        return source._as_result()
    if isinstance(source, str | os.PathLike):
        return open_result(source)
    raise ResultError(
        f"a report is made of results, their folders or posteriors, not of a {type(source).__name__}."
    )


def write_report(results: Sequence[_Source] | _Source, folder: str | os.PathLike[str]) -> Path:
    """Write index.html with its figures and tables into `folder`, and return the page's path.

    `results` are opened results, their folders, or posteriors. An earlier report in `folder` is replaced. No
    other file is: ResultError is raised instead.
    """
    # matplotlib and GetDist take a second to import, which the other commands should not pay.
    from cmabc_analysis.report.sections import write_sections

    several = results if isinstance(results, Sequence) and not isinstance(results, str) else [results]
    return write_sections([_result(source) for source in several], Path(folder))
