"""Reads a study, with the models and methods that it may name."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from cmabc_hpc.inputs.study.load import Choices, parse_study, read_study
from cmabc_hpc.inputs.study.schema import ModelSettings, Study
from cmabc_hpc.methods import METHODS
from cmabc_hpc.models import MODELS, model_module


def _all_parameters(model: ModelSettings, written: Any) -> Any:
    supply = getattr(model_module(model.kind), "supplied_parameters", None)
    return supply(model, written) if supply and isinstance(written, dict) else written


_CHOICES = Choices(METHODS, MODELS, lambda kind: model_module(kind).Settings, _all_parameters)


def study_from_table(table: dict[str, Any], name: str = "study", base: Path = Path()) -> Study:
    """Check a study that is given as nested dicts. Its file names count from `base`."""
    return parse_study(table, name, lambda _: base, _CHOICES)


def load_study(source: str, overrides: Sequence[str] = ()) -> Study:
    """Read a preset or a study file, with ``KEY=VALUE`` overrides."""
    return read_study(source, overrides, _CHOICES)
