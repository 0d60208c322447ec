"""The command line of the analysis."""

from __future__ import annotations

import argparse
import json
import os
import sys
from pathlib import Path

from cmabc_analysis import Result, ResultError, open_result, summarise
from cmabc_analysis.export_csv import write_csv
from cmabc_analysis.files import DamagedFile
from cmabc_analysis.status import format_status
from cmabc_analysis.text import format_summary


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
    export = command("export", "write the posterior samples for other tools")
    export.add_argument("--format", choices=("csv", "getdist"), required=True)
    export.add_argument("--to", metavar="PATH", type=Path, required=True, help="where to write")
    command("status", "show how far a job has come")
    report = command("report", "write figures, tables and an index.html", "+")
    report.add_argument("--to", metavar="FOLDER", type=Path, required=True, help="where to write")
    return parser


def _export(result: Result, form: str, path: Path) -> str:
    if result.kind == "maps":
        raise ResultError(f"{result.folder} holds maps, which have no posterior. Use summary or report.")
    if form == "csv":
        written = write_csv(result, path)
    else:
        from cmabc_analysis.export_getdist import write_getdist

        written = write_getdist(result, path)
    return f"Wrote {written[0]}" + (f" and {len(written) - 1} more files" if len(written) > 1 else "")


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
