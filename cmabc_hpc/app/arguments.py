"""The command line's arguments."""

from __future__ import annotations

import argparse
import re
from pathlib import Path

from cmabc_hpc.core.version import VERSION

_PROGRAM = "python -m cmabc_hpc"

_EPILOGUE = f"""other commands:
  {_PROGRAM} maps [STUDY] ...    simulate sky maps, to check the Gaussian covariance
  {_PROGRAM} init PRESET         print a commented study file to start from

Put `mpirun -n N` in front to use N ranks. The same command again resumes.
Exit status: 0 done, 1 failed, 2 bad input, 75 stopped early and resumable."""


def _seconds(text: str) -> float:
    if not (match := re.fullmatch(r"(?:(\d+)-)?(\d+):([0-5]?\d):([0-5]?\d)", text)):
        raise argparse.ArgumentTypeError(f"'{text}' is not HH:MM:SS. Write 90 minutes as 01:30:00.")
    days, hours, minutes, seconds = (int(part or 0) for part in match.groups())
    return ((days * 24 + hours) * 60 + minutes) * 60 + seconds


def _job_parser(command: str) -> argparse.ArgumentParser:
    is_maps = command == "maps"
    parser = argparse.ArgumentParser(
        _PROGRAM + " maps" * is_maps,
        description="Simulate masked convergence maps and their band powers."
        if is_maps
        else "Infer parameters with a covariance estimated from a few simulations.",
        epilog=None if is_maps else _EPILOGUE,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    add = parser.add_argument
    add(
        "study",
        nargs="?",
        default="lensing",
        metavar="STUDY",
        help="a TOML file, or affine, quadratic or lensing",
    )
    add("--out", type=Path, metavar="DIR", help="the result folder (default: results/<study name>)")
    add(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="change a key, as in study.replicates=20",
    )
    add("--time-limit", type=_seconds, metavar="HH:MM:SS", help="save and stop after this long")
    add("--dry-run", action="store_true", help="check the study, and estimate time, memory and disk")
    add("--version", action="version", version=f"cmabc-hpc {VERSION}")
    return parser


def parse_arguments(words: list[str]) -> argparse.Namespace:
    """Return the arguments, whose `command` is "inference", "maps" or "init"."""
    command, rest = (words[0], words[1:]) if words[:1] in (["maps"], ["init"]) else ("inference", words)
    if command == "init":
        parser = argparse.ArgumentParser(f"{_PROGRAM} init", description="Print a commented study file.")
        parser.add_argument("preset", metavar="PRESET", help="affine, quadratic or lensing")
    else:
        parser = _job_parser(command)
    return parser.parse_args(rest, argparse.Namespace(command=command))
