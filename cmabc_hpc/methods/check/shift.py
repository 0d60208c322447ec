"""How far a contaminant in the data vector moves each parameter."""

from __future__ import annotations

import numpy as np

from cmabc_hpc.core.arrays import Array, Record
from cmabc_hpc.methods.calibrated import metric_of
from cmabc_hpc.methods.check.runs import FIRST_MOCK, CheckRuns
from cmabc_hpc.methods.emulator.calls import digest
from cmabc_hpc.methods.problem import Problem, RunKey
from cmabc_hpc.methods.scheduling.model_calls import PooledModel

#: Each vector is analysed so many times, which brings the sampling error of a shift to about 0.04 error bars.
_REPEATS = 4


def _clean_vector(
    problem: Problem, vector: Array, best_fit: Array | None, runs: CheckRuns
) -> tuple[str, Array]:
    """Name and return what the contaminant was added to: the nearest vector that a user would start from."""
    parameters, candidates = problem.parameters, {}
    if problem.data.observed is not None:
        candidates["the observation"] = problem.data.observed
    candidates[f"the model at the {'centre of the prior' if parameters.truth is None else 'truth'}"] = (
        problem.true_mean
    )
    if parameters.truth is None and best_fit is not None:
        with PooledModel(problem.model, runs.job.pool, problem.call_seconds) as model:
            candidates["the model at the best fit"] = model.mean(best_fit[None, : len(parameters.free)])[0]
    candidates = {name: clean for name, clean in candidates.items() if np.isfinite(clean).all()}
    gaps = np.array([clean[: len(vector)] - vector for clean in candidates.values()])
    white = metric_of(problem, runs.key.dataset).whiten(
        np.pad(gaps, ((0, 0), (0, problem.size - len(vector))))
    )
    return list(candidates.items())[np.linalg.norm(white, axis=1).argmin()]


def _keys(vector: Array, key: RunKey) -> list[RunKey]:
    """A vector's runs are numbered by its digest, so those of another file are never taken for them."""
    first = 2 * FIRST_MOCK + _REPEATS * int(digest(vector)[:12], 16)
    return [key._replace(replicate=first + repeat) for repeat in range(_REPEATS)]


def measure_shift(
    problem: Problem, vector: Array, name: str, best_fit: Array | None, runs: CheckRuns
) -> tuple[Record, str]:
    """Return the arrays to store, and a sentence. `vector` is from the file `name`, and lacks any outside data."""
    origin, clean = _clean_vector(problem, vector, best_fit, runs)
    pair = (clean, np.append(vector, clean[len(vector) :]))
    runs.make(problem, {key: each for each in pair for key in _keys(each, runs.key)})
    quantiles, counts = [], []
    for label, each in zip((origin, name), pair, strict=True):
        rows = [runs.rows[key] for key in _keys(each, runs.key)]
        if not (usable := [row for row in rows if "quantiles" in row]):
            return {}, f"No shift can be given, since {label} has no usable posterior: {rows[0]['unusable']}"
        quantiles.append(np.mean([row["quantiles"] for row in usable], axis=0))
        counts.append(sum(row["effective"] for row in usable))
    (_, low, before, high, _), after = quantiles[0], quantiles[1][2]
    varies = high - low > 1e-12 * np.abs(before)
    names, shifts = (
        np.array(problem.parameters.reported)[varies],
        2 * (after - before)[varies] / (high - low)[varies],
    )
    error = float(np.sqrt(np.pi / 2 * np.sum(np.reciprocal(counts))))
    largest = ", ".join(f"{names[at]} by {shifts[at]:+.2f}" for at in np.argsort(-np.abs(shifts))[:3])
    rest = " The others move less." if len(names) > 3 else ""
    sentence = f"Against {origin}, {name} shifts {largest} error bars (error {error:.2f}).{rest}"
    return {"shift_parameters": names, "shifts": shifts, "shift_error": error}, sentence
