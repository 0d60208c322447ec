"""Imports what a rank is sure to need while the others do the same, and not when they wait for it."""

from __future__ import annotations

import argparse
from contextlib import suppress
from importlib import import_module

from cmabc_hpc.core.errors import InputError
from cmabc_hpc.inputs.study.gather import read_source
from cmabc_hpc.methods import method_module
from cmabc_hpc.models import model_module

#: The methods that give work to every worker.
_SAMPLERS = ("abc", "abc-calibrated")


def import_ahead(arguments: argparse.Namespace, *, is_master: bool) -> None:
    """Whatever fails here fails again where it can be reported. A worker's host may lack the study."""
    with suppress(ImportError, InputError, LookupError, TypeError, AttributeError):
        if is_master:
            import_module("cmabc_hpc.app.cli.commands")
        elif arguments.command != "maps":
            table = read_source(arguments.study, arguments.set).table
            if (kind := table["model"]["kind"]) in ("python", "cosmosis"):
                model_module(kind)
                import_module("cmabc_hpc.methods.scheduling.warm_up")
                methods = table.get("study", {}).get("methods", "abc-calibrated")
                for name in set([methods] if isinstance(methods, str) else methods).intersection(_SAMPLERS):
                    method_module(name)
