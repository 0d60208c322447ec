"""The command line's arguments."""

from __future__ import annotations

import argparse
import math
import re
from pathlib import Path

from cmabc_hpc.core.version import VERSION

_PROGRAM = "python -m cmabc_hpc"

_EPILOGUE = f"""other commands:
  {_PROGRAM} check STUDY ...     test whether the study's error bars hold
  {_PROGRAM} maps [STUDY] ...    simulate sky maps, to check the Gaussian covariance
  {_PROGRAM} init ...            print a study to start from: a preset, or one for your files
  {_PROGRAM} init --jobs FOLDER  write the SLURM job scripts
  {_PROGRAM} theory STUDY ...    write the model's mean at one point, without the emulator

Put `mpirun -n N` in front to use N ranks. The same command again resumes.
Exit status: 0 done, 1 failed, 2 bad input, 75 stopped early and resumable."""


def _seconds(text: str) -> float:
    if not (match := re.fullmatch(r"(?:(\d+)-)?(\d+):([0-5]?\d):([0-5]?\d)", text)):
        raise argparse.ArgumentTypeError(f"'{text}' is not HH:MM:SS. Write 90 minutes as 01:30:00.")
    days, hours, minutes, seconds = (int(part or 0) for part in match.groups())
    return ((days * 24 + hours) * 60 + minutes) * 60 + seconds


def _value(text: str) -> tuple[str, float]:
    name, _, value = text.partition("=")
    try:
        if math.isfinite(number := float(value)):
            return name.strip(), number
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"'{text}' is not NAME=VALUE. Write it as S8=0.8.")


def _range(text: str) -> tuple[str, tuple[float, float]]:
    name, _, limits = text.partition("=")
    try:
        low, high = map(float, limits.split(":"))
        if re.fullmatch(r"\w+", name, re.ASCII) and -math.inf < low < high < math.inf:
            return name, (low, high)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"'{text}' is not NAME=MIN:MAX. Write it as slope=-2:0.")


def _count(text: str) -> int:
    if not (re.fullmatch(r"[0-9]{1,7}", text) and 1 <= int(text) <= 10**6):
        raise argparse.ArgumentTypeError(f"'{text}' is no whole number from 1 to 1000000.")
    return int(text)


def _parser(command: str, description: str) -> argparse.ArgumentParser:
    is_main = command == "inference"
    return argparse.ArgumentParser(
        _PROGRAM if is_main else f"{_PROGRAM} {command}",
        description=description,
        epilog=_EPILOGUE if is_main else None,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )


def _study_parser(command: str, description: str) -> argparse.ArgumentParser:
    parser = _parser(command, description)
    add = parser.add_argument
    add("study", nargs="?", default="lensing", metavar="STUDY", help="a TOML file, or a preset's name")
    add(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="change a key, as in study.replicates=20",
    )
    return parser


def _job_parser(command: str, description: str) -> argparse.ArgumentParser:
    parser = _study_parser(command, description)
    add = parser.add_argument
    add("--out", type=Path, metavar="DIR", help="the result folder (default: results/<study name>)")
    add("--time-limit", type=_seconds, metavar="HH:MM:SS", help="save and stop after this long")
    add("--dry-run", action="store_true", help="check the study, and estimate time, memory and disk")
    add("--version", action="version", version=f"cmabc-hpc {VERSION}")
    return parser


def _check_parser(command: str, description: str) -> argparse.ArgumentParser:
    parser = _job_parser(command, description)
    add = parser.add_argument
    add("--mocks", type=_count, default=100, metavar="N", help="how many mocks to analyse (default: 100)")
    add("--shift", metavar="FILE", help="a data vector with a contaminant, such as baryons")
    return parser


def _init_parser(command: str, description: str) -> argparse.ArgumentParser:
    parser = _parser(command, description)
    add = parser.add_argument
    add("preset", nargs="?", metavar="PRESET", help="such as lensing or kids1000-xipm")
    add("--observed", metavar="FILE", help="your data vector: a table, or a SACC or twopoint file")
    add("--simulations", metavar="FILE", help="two or more simulations of it")
    add("--guide", metavar="FILE", help="rough variances, not made from those simulations")
    add("--nz", metavar="FILE", help="n(z) for the lensing model, if the data's file has none")
    add("--model", metavar="FILE", help="your own model: model.py:mean, or a CosmoSIS params.ini")
    add("--parameter", action="append", default=[], type=_range, metavar="NAME=MIN:MAX", help="a flat prior")
    add("--jobs", type=Path, metavar="FOLDER", help="write the SLURM job scripts there")
    return parser


def _theory_parser(command: str, description: str) -> argparse.ArgumentParser:
    parser = _study_parser(command, description)
    add = parser.add_argument
    add("--at", action="append", default=[], type=_value, metavar="NAME=VALUE", help="a parameter's value")
    add("--to", type=Path, required=True, metavar="FILE", help="gets one number a line")
    return parser


_COMMANDS = {
    "inference": (_job_parser, "Infer parameters with a covariance estimated from a few simulations."),
    "check": (
        _check_parser,
        "Test a study's error bars on mocks. The exit status is 1 if they clearly fail.",
    ),
    "maps": (_job_parser, "Simulate masked convergence or shear maps and their band powers."),
    "init": (_init_parser, "Print a study file: a preset, or a starting point for your own files."),
    "theory": (_theory_parser, "Write the model's mean at one point, without the emulator."),
}


def parse_arguments(words: list[str]) -> argparse.Namespace:
    """Return the arguments, with their `command`. `is_alone` says that it needs neither MPI nor workers."""
    is_named = bool(words) and words[0] in _COMMANDS and words[0] != "inference"
    command, rest = (words[0], words[1:]) if is_named else ("inference", words)
    make_parser, description = _COMMANDS[command]
    arguments = make_parser(command, description).parse_args(rest, argparse.Namespace(command=command))
    arguments.is_alone = getattr(arguments, "dry_run", True)
    return arguments
