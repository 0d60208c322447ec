"""Which sections a report has, and in what order."""

from __future__ import annotations

import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from cmabc_analysis import Result, ResultError
from cmabc_analysis.output.escape import UniqueNames, for_file_name
from cmabc_analysis.output.folder import replacing
from cmabc_analysis.output.style import report_style
from cmabc_analysis.report.check import check_parts
from cmabc_analysis.report.figures.coverage import coverage_figures
from cmabc_analysis.report.figures.fit import fit_figures
from cmabc_analysis.report.figures.iterations import iteration_figures
from cmabc_analysis.report.figures.posteriors import triangle_figures
from cmabc_analysis.report.figures.ranks import rank_figures
from cmabc_analysis.report.figures.survey import survey_figures
from cmabc_analysis.report.fit_tables import goodness_table, prior_table, simulations_table, verdict_notes
from cmabc_analysis.report.overview import cost_table, describe, noise_table, summary_table, warnings_table
from cmabc_analysis.report.page import page, render_section
from cmabc_analysis.report.paper.section import paper_parts
from cmabc_analysis.report.parts import Note, Part
from cmabc_analysis.report.view import View
from cmabc_analysis.results.hdf5 import DamagedFile
from cmabc_analysis.results.memory import MemoryResult

Maker = Callable[[View], Iterator[Part]]

#: What is shown of every inference result. Each yields nothing where it does not apply.
_INFERENCE: tuple[Maker, ...] = (
    describe,
    verdict_notes,
    warnings_table,
    summary_table,
    goodness_table,
    prior_table,
    simulations_table,
    noise_table,
    check_parts,
    coverage_figures,
    rank_figures,
    triangle_figures,
    survey_figures,
    fit_figures,
    iteration_figures,
    cost_table,
)


def _maps(view: View) -> Iterator[Part]:
    from cmabc_analysis.report.figures.maps import map_parts

    return map_parts(view.result)


def _result_parts(view: View) -> Iterator[Part]:
    damaged = set()
    for make in (_maps,) if view.result.kind == "maps" else _INFERENCE:
        try:
            yield from make(view)
        except DamagedFile as error:
            damaged.add(error.path)
    for path in sorted(damaged.union(view.result.damaged)):
        yield Note(f"Part of this result is left out. {DamagedFile(path)}", warning=True)


def _views(results: Sequence[Result]) -> list[View]:
    """Results of the same name are told apart by as much of their paths as that takes, or else by number."""
    by_place = {
        id(each) if isinstance(each, MemoryResult) else each.folder.resolve(): each for each in results
    }
    names = Counter(result.name for result in by_place.values())
    views = []
    for number, (folder, result) in enumerate(by_place.items(), 1):
        title = result.name
        if names[title] > 1 and not isinstance(folder, Path):
            title += f" {number}"
        elif names[title] > 1 and isinstance(folder, Path):
            others = [other for other in by_place if isinstance(other, Path) and other != folder]
            depth = 1
            while any(other.parts[-depth:] == folder.parts[-depth:] for other in others):
                depth += 1
            title += f" ({Path(*folder.parts[-depth:])})"
        views.append(View(result, title))
    return views


def write_sections(results: Sequence[Result], folder: Path) -> Path:
    """Write one report on all `results` into `folder`, in place of any earlier one."""
    if not results:
        raise ResultError("a report needs at least one result folder.")
    views = _views(results)
    prefixes = UniqueNames()
    with (
        replacing(folder / ".cmabc-report", "report", ["index.html"]) as staging,
        report_style(),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        paper = render_section(prefixes.take("paper"), "The paper", paper_parts(views), staging)
        sections = [] if paper.is_empty else [paper]
        for view in views:
            prefix = prefixes.take(for_file_name(view.title))
            sections.append(render_section(prefix, view.title, _result_parts(view), staging))
        title = f"cmabc-hpc report: {views[0].title}" if len(views) == 1 else "cmabc-hpc report"
        (staging / "index.html").write_text(page(title, sections), encoding="utf-8")
    return folder / "index.html"
