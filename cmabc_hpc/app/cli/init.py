"""``init``: prints a study to start from, a preset or one for the user's own files, and writes the job scripts."""

from __future__ import annotations

import argparse
import json
import os
import tomllib
from contextlib import suppress
from pathlib import Path

from cmabc_hpc.app.cli.job_scripts import write_job_scripts
from cmabc_hpc.core.errors import InputError, JobError
from cmabc_hpc.core.log import say
from cmabc_hpc.inputs.input_file import InputFile
from cmabc_hpc.inputs.study.gather import preset_path

_FILES = ("observed", "simulations", "model", "guide", "nz")
_TOY_PRESETS = ("affine", "quadratic", "paper/affine", "paper/quadratic", "paper/quadratic-fisher")

_LENSING = """[model]
kind = "lensing"
alignments = "GI+II"
# power = "hmcode2020"        # with baryonic feedback, which the default lacks; it needs the camb extra
"""

_LENSING_RANGES = {"Omega_m": (0.1, 0.6), "S8": (0.5, 1.1), "A_IA": (-5.0, 5.0)}
_HELD = "# h, Omega_b, n_spec and the redshift shifts dz_1, dz_2, ... are held unless they get a table too.\n"

_EMULATOR = "# emulator = true             # for a slow model: it needs far fewer calls\n"

_SURVEY = """# These shape only the guide. Yours give narrower error bars than these, which are Euclid's.
# f_sky = 0.3636
# density = 30                # galaxies per square arcminute
# sigma_eps = 0.31            # dispersion of the complex ellipticity
"""


def _line(key: str, value: str | None) -> str:
    return f"{key} = {json.dumps(value, ensure_ascii=False)}\n" if value else ""


def _model_table(model: str) -> str:
    if model.endswith(".ini"):
        return '[model]\nkind = "cosmosis"\n' + _line("pipeline", model) + _EMULATOR
    return '[model]\nkind = "python"\n' + _line("function", model) + _EMULATOR


def _parameter_tables(ranges: dict[str, tuple[float, float]]) -> list[str]:
    return [f"[parameters.{name}]\nmin = {low!r}\nmax = {high!r}\n" for name, (low, high) in ranges.items()]


def _own_study(arguments: argparse.Namespace) -> str:
    """No truth and no convention of the paper's, so that nothing of a mock survey reaches real data."""
    ranges, survey = dict(arguments.parameter), _line("nz", arguments.nz)
    is_own_lensing = arguments.model is None and arguments.preset in (None, "lensing")
    parts = ["# Paths are relative to this file, so save it in the folder where it was made.\n"]
    if is_own_lensing:
        ranges = {k: v for k, v in _LENSING_RANGES.items() if k != "S8" or "sigma_8" not in ranges} | ranges
        parts += [_LENSING, *_parameter_tables(ranges), _HELD]
        survey += _SURVEY
    else:
        start = _model_table(arguments.model) if arguments.model else _line("extends", arguments.preset)
        parts += [start, *_parameter_tables(ranges)]
    covariance = _line("simulations", arguments.simulations) + _line("guide", arguments.guide)
    if is_own_lensing and not arguments.simulations:
        covariance += 'truth = "published"           # ten draws from it stand in for simulations\n'
    tables = {"data": _line("observed", arguments.observed), "survey": survey, "covariance": covariance}
    parts += [f"[{name}]\n{lines}" for name, lines in tables.items() if lines]
    if is_own_lensing and not arguments.simulations:
        parts.append("[study]\nn_s = 10\n")
    return "\n".join(parts)


def _check_arguments(arguments: argparse.Namespace) -> None:
    if arguments.preset is not None:
        preset_path(arguments.preset)
        if arguments.model or arguments.preset in _TOY_PRESETS:
            raise InputError(
                f"the preset {arguments.preset} has a model of its own. For yours, leave the preset out, and "
                "give --model model.py:mean."
            )
    is_pipeline = (arguments.model or "").endswith(".ini")
    if not arguments.observed and not is_pipeline:
        raise InputError("give --observed FILE, your data vector; or a preset's name alone.")
    for name in _FILES:
        if (text := getattr(arguments, name)) and (name, text) not in (
            ("guide", "poisson"),
            ("guide", "gaussian"),
        ):
            try:
                InputFile.find(f"--{name}", text, Path())
            except InputError:
                raise InputError(f"--{name}: there is no file {text}.") from None
    if arguments.model and not is_pipeline:
        if not arguments.parameter:
            raise InputError("give each parameter in the order of theta, as in --parameter slope=-2:0.")
        if not arguments.simulations:
            raise InputError("give --simulations FILE, with two or more simulations of the data vector.")


def _what_is_missing(text: str, arguments: argparse.Namespace) -> str | None:
    """Read the files as a job would. Raise InputError if the study would borrow the paper's survey unasked."""
    from cmabc_hpc.app.assemble import build_problem
    from cmabc_hpc.app.study import study_from_table
    from cmabc_hpc.inputs.load import load_data

    table = tomllib.loads(text)
    if "extends" in table or table["model"]["kind"] == "cosmosis":
        return None
    try:
        study = study_from_table(table)
        data = load_data(study)
    except InputError as error:
        return str(error)
    if arguments.model is None:
        if (data.redshifts is None or not len(data.redshifts.z)) and not arguments.nz:
            raise InputError(
                f"{arguments.observed} has no n(z). Give --nz FILE for the lensing model, or --model "
                "model.py:mean for your own."
            )
        if data.published is None and not arguments.simulations:
            raise InputError(f"{arguments.observed} has no covariance. Give --simulations FILE.")
        try:
            build_problem(study)
        except InputError as error:
            return str(error)
    return None


def _advice_on_speed(text: str) -> list[str]:
    """Time the user's own model. Its output must stay out of the study, and the job will tell its faults."""
    from cmabc_hpc.app.assemble import build_model
    from cmabc_hpc.app.batch.dry_run import emulator_advice, time_a_call
    from cmabc_hpc.app.study import study_from_table
    from cmabc_hpc.models.cosmosis.chatter import diverted

    with suppress(JobError), Path(os.devnull).open("w") as nowhere, diverted(nowhere.fileno()):
        model, _ = build_model(study_from_table(tomllib.loads(text)))
        return emulator_advice(model, time_a_call(model))
    return []


def print_study(arguments: argparse.Namespace) -> None:
    """Print the study on standard output, and on standard error what it still lacks."""
    is_own = bool(arguments.parameter) or any(getattr(arguments, name) for name in _FILES)
    if arguments.jobs is not None:
        write_job_scripts(arguments.jobs.expanduser())
        if not (arguments.preset or is_own):
            return
    if arguments.preset and not is_own:
        print(preset_path(arguments.preset).read_text(encoding="utf-8"), end="", flush=True)
        return
    _check_arguments(arguments)
    missing = _what_is_missing(text := _own_study(arguments), arguments)
    print(text, end="", flush=True)
    if missing:
        say(f"The study needs a change before it runs: {missing}")
    elif arguments.model:
        for line in _advice_on_speed(text):
            say(line)
