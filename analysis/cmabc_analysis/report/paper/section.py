"""The paper's figures and tables, as far as the results hold its experiments."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence

from cmabc_analysis.report.paper.illustrations import (
    acf_figure,
    correlation_figure,
    estimator_figure,
    parabola_figure,
)
from cmabc_analysis.report.paper.published import CITATION
from cmabc_analysis.report.paper.results import results_figure
from cmabc_analysis.report.paper.tables import results_table
from cmabc_analysis.report.parts import Note, Part
from cmabc_analysis.report.view import View


def paper_parts(views: Sequence[View]) -> Iterator[Part]:
    """Yield nothing at all if no result is one of the paper's experiments."""
    parts = itertools.chain(
        estimator_figure(views),
        results_figure(views, "affine", 3),
        parabola_figure(views),
        acf_figure(views),
        correlation_figure(views),
        results_figure(views, "quadratic", 7),
        results_table(views, "quadratic", 2),
        results_figure(views, "lensing", 8),
        results_table(views, "lensing", 3),
    )
    if (first := next(parts, None)) is not None:
        yield Note(
            f"These are numbered as in {CITATION}, and drawn from the results whose settings are those of "
            "its experiments. Here n_s is always the number of simulations, so at n_s = 2 and 5 the errors "
            "of abc differ from those in the published figures. The coverage figures show whether they hold."
        )
        yield first
        yield from parts
