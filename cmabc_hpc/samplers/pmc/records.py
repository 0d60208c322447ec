"""Turns a run into a stored row, finished or not, and an unfinished row back into a run."""

from __future__ import annotations

import numpy as np

from cmabc_hpc.core.arrays import Record
from cmabc_hpc.samplers.pmc.diagnostics import run_warnings, why_unusable
from cmabc_hpc.samplers.pmc.population import Accepted, Population
from cmabc_hpc.samplers.pmc.run import Run
from cmabc_hpc.samplers.pmc.sampler import Sampler
from cmabc_hpc.samplers.protocols import Model

_STACKED = ("particles", "weights", "distances")


def _history(run: Run) -> Record:
    populations = run.populations
    record: Record = {
        "draws": run.draws,
        "invalid": run.invalid,
        "thresholds": np.array([population.threshold for population in populations]),
        "iteration_draws": np.array([population.draws for population in populations], int),
    }
    if populations:
        record |= {name: np.concatenate([getattr(each, name) for each in populations]) for name in _STACKED}
    return record


def finished_record(run: Run, model: Model) -> Record:
    """Return the row of the runs table: the history, the final sample and the warnings."""
    theta, last = run.sample, run.populations[-1] if run.populations else None
    record = _history(run) | run.sampler.columns(last, run.residuals)
    if reason := why_unusable(run):
        record["unusable"] = reason
    record["stop_reason"] = run.stop_reason
    warnings = [*run.sampler.warnings, *run_warnings(run, theta, model.parameters)]
    record["model_calls"] = run.sampler.setup_calls + run.draws + run.surplus
    if theta is not None:
        record["samples"] = model.parameters.with_derived(theta)
        if "best_fit" in record:
            record["best_parameters"] = model.parameters.with_derived(record["best_fit"][None])[0]
        record["sample_weights"] = run.populations[-1].weights
        warnings += model.posterior_warnings(theta, record["sample_weights"])
    return record | {"warnings": "\n".join(warnings)}


def unfinished_record(run: Run) -> Record:
    """Return all that a later job needs to go on with the run, including its open iteration."""
    record = _history(run) | {"surplus": run.surplus, "tried": run.tried, "residuals": run.residuals}
    record |= {"edition": run.sampler.edition, "pending_reason": run.pending_reason}
    if run.parts:
        record |= {f"open_{name}": column for name, column in Accepted.join(run.parts)._asdict().items()}
    return record


def start_run(sampler: Sampler, model: Model, saved: Record | None = None) -> Run:
    """Begin a run, or take it up where `unfinished_record` left it, if that was with the same proposals."""
    run = Run(sampler)
    if saved is not None and saved.get("edition", Sampler.edition) == sampler.edition:
        run.pending_reason = saved.get("pending_reason", "")
        if count := len(saved["thresholds"]):
            stacked = [np.split(saved[name], count) for name in _STACKED]
            rows = zip(*stacked, saved["thresholds"].tolist(), saved["iteration_draws"].tolist(), strict=True)
            run.populations = [Population(*row) for row in rows]
        if "open_numbers" in saved:
            run.parts = [Accepted(*(saved[f"open_{name}"] for name in Accepted._fields))]
            run.found = len(saved["open_numbers"])
        for name in ("draws", "invalid", "surplus", "tried", "residuals"):
            setattr(run, name, saved[name])
    run.open_iteration(model)
    return run
