"""The command line of the analysis."""

from __future__ import annotations

import argparse
import json
import os
import sys
from collections.abc import Iterator
from pathlib import Path

from cmabc_analysis import Result, ResultError, open_result, summarise
from cmabc_analysis.export.csv import parameter_columns, write_csv
from cmabc_analysis.export.getdist import write_getdist
from cmabc_analysis.export.latex import write_latex
from cmabc_analysis.posterior.joint import JOINT
from cmabc_analysis.results.hdf5 import DamagedFile
from cmabc_analysis.results.status import format_status
from cmabc_analysis.summary_text import format_summary

_EXPORTS = {"csv": write_csv, "getdist": write_getdist, "latex": write_latex}
#: benchmarks/contours.py measures it.
_FEW_FOR_GETDIST = 5


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "python -m cmabc_analysis", description="Read cmabc_hpc's result folders."
    )
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, purpose: str, folders: int | str = 1) -> argparse.ArgumentParser:
        added = commands.add_parser(name, help=purpose, description=purpose)
        added.add_argument("folders", metavar="DIR", type=Path, nargs=folders, help="a result folder")
        return added

    summary = command("summary", "print intervals and coverage")
    summary.add_argument("--json", action="store_true", help="print every statistic, for scripts")
    export = command("export", "write the posterior samples for other tools, or a LaTeX table of intervals")
    export.add_argument("--format", choices=list(_EXPORTS), required=True)
    export.add_argument("--to", metavar="PATH", type=Path, required=True, help="where to write")
    command("status", "show how far a job has come")
    report = command("report", "write figures, tables and an index.html", "+")
    report.add_argument("--to", metavar="FOLDER", type=Path, required=True, help="where to write")
    return parser


def _export_notes(result: Result, form: str, written: list[Path]) -> Iterator[str]:
    runs = result.runs()
    if count := sum(bool(run.unusable) for run in runs):
        yield f"Unusable runs are marked, and have no numbers: {count} of {len(runs)}. The summary says why."
    if form == "csv":
        for name, heading in zip(result.parameters, parameter_columns(result), strict=True):
            if not heading.endswith(name):
                yield f"The parameter {name} is headed {heading}, because another column has its name."
    if form == "getdist" and len(result.parameters) > 1:
        if joint := [path.with_suffix("") for path in written if path.name.endswith(f"{JOINT}.txt")]:
            which = str(joint[0]) if len(joint) == 1 else f"the roots that end in {JOINT}"
            yield f"Draw contours from {which}. The plain root is for intervals: its contours are too small."
        if joint and any(2 < run.n_s <= _FEW_FOR_GETDIST for run in runs):
            yield (
                f"Up to n_s = {_FEW_FOR_GETDIST}, GetDist's smoothing makes a 95% contour too small. The report's "
                "hold, as do those of cmabc_hpc.Posterior.load(DIR).to_getdist()."
            )
        if any(run.n_s == 2 for run in runs):
            yield "Two simulations give no joint region: draw no contours at n_s = 2."


def _export(result: Result, form: str, path: Path) -> str:
    if result.kind == "maps":
        raise ResultError(f"{result.folder} holds maps, which have no posterior. Use summary or report.")
    written = _EXPORTS[form](result, path)
    more = f" and {len(written) - 1} more files" if len(written) > 1 else ""
    return "\n".join([f"Wrote {written[0]}{more}", *_export_notes(result, form, written)])


def _perform(arguments: argparse.Namespace, results: list[Result]) -> str:
    if arguments.command == "summary":
        return json.dumps(summarise(results[0]), indent=1) if arguments.json else format_summary(results[0])
    if arguments.command == "status":
        return format_status(results[0])
    if arguments.command == "export":
        return _export(results[0], arguments.format, arguments.to)
    from cmabc_analysis.report import write_report

    return f"Wrote {write_report(results, arguments.to)}"


def main() -> int:
    """Run the command of `sys.argv`, and return its exit status."""
    arguments = _parser().parse_args()
    try:
        results = [open_result(folder) for folder in arguments.folders]
        print(_perform(arguments, results), flush=True)
    except ResultError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    except BrokenPipeError:
        # The reader, such as `head`, has had enough. Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except OSError as error:
        print(f"error: cannot use {error.filename or 'the output'}: {error.strerror}.", file=sys.stderr)
        return 1
    for result in results:
        for path in result.damaged:
            print(f"warning: {DamagedFile(path)}", file=sys.stderr)
    return 0


if __name__ == "__main__":
    sys.exit(main())
