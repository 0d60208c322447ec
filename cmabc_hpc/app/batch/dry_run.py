"""What a job would cost, estimated without MPI and without writing anything."""

from __future__ import annotations

import time
from pathlib import Path
from typing import TYPE_CHECKING

from cmabc_analysis.results.status import format_duration
from cmabc_hpc.app.assemble import guide_choice
from cmabc_hpc.app.batch.inference import Plan, study_notes
from cmabc_hpc.core.memory import memory_in_use
from cmabc_hpc.core.streams import stream
from cmabc_hpc.core.words import counted
from cmabc_hpc.methods import WITHOUT_SAMPLES, method_module
from cmabc_hpc.methods.emulator.training import typical_calls
from cmabc_hpc.methods.precision import truth_entries
from cmabc_hpc.methods.problem import Problem
from cmabc_hpc.models.base import Model
from cmabc_hpc.models.user_code.calling import UsersModel

if TYPE_CHECKING:
    from cmabc_hpc.methods.maps.plan import Plan as MapsPlan

#: What a job imports beyond a dry run: MPI, and more of SciPy.
_IMPORT_BYTES = 25e6

#: A covariance is held with its root and that root's inverse. Factoring or storing the largest takes more
#: copies for a while, and so much time for each entry and row.
_COVARIANCE_COPIES, _WORKING_COPIES, _FACTORING_SECONDS = 3, 2, 1.2e-10

#: Data vectors are held in several forms at once, such as means, residuals and whitened ones. The samplers take
#: at least so many together.
_ROW_COPIES, _FEWEST_ROWS = 3, 256

#: The seconds of a call above which the emulator is recommended, and those of one of its own calls.
_WORTH_EMULATING, _EMULATED_SECONDS = 0.1, 1e-5


def _size(count: float) -> str:
    return f"{count / 1e9:.1f} GB" if count > 1e9 else f"{max(count / 1e6, 1):.0f} MB"


def _costs(seconds: float, memory: float, disk: float) -> list[str]:
    return [
        f"Time: about {format_duration(max(seconds, 1))} of CPU, which the workers share.",
        f"Memory: about {_size(memory)} a rank.",
        f"Disk: about {_size(disk)}.",
    ]


def time_a_call(model: Model) -> float:
    """Time the model on a few rows, unless it must be prepared first: then it says what a row costs."""
    if (known := model.call_seconds()) is not None:
        return known
    rng = stream("dry run")
    theta = model.parameters.prior.draw(model.block_size or 1, rng=rng)
    times: list[float] = []
    while len(times) < 3 and sum(times) < 2:
        start = time.perf_counter()
        model.simulate(theta[0], rng=rng) if model.makes_noise else model.mean(theta)
        times.append(time.perf_counter() - start)
    return min(times) / len(theta)


def _covariance_entries(problem: Problem) -> list[int]:
    """Count the numbers in each true covariance, and in the guide."""
    entries = [truth_entries(problem, name) for name in problem.truth_names]
    if problem.guide is not None:
        entries.append(problem.guide.values.size)
    elif guide_choice(problem.study, problem.model, problem.data) == "gaussian":
        entries.append(problem.model.covariance_entries("gaussian"))
    return entries


def _memory(problem: Problem, plan: Plan, entries: list[int], largest_run: float) -> float:
    """This process has read the files and loaded the model as a job would, so that part is measured."""
    now, peak = memory_in_use()
    held = [getattr(method_module(name), "rows_at_once", lambda _: 0)(problem) for name in plan]
    rows = max(problem.n_s) + max(_FEWEST_ROWS, problem.model.block_size, *held)
    numbers = (
        _COVARIANCE_COPIES * sum(entries)
        + _WORKING_COPIES * max(entries, default=0)
        + _ROW_COPIES * rows * problem.size
    )
    return max(peak, now + _IMPORT_BYTES + problem.model.preparation_bytes() + 4 * largest_run + 8 * numbers)


def emulator_advice(model: Model, call_seconds: float) -> list[str]:
    """Return a line that recommends the emulator, if the user's model is slow enough to gain from it."""
    can_emulate = isinstance(model, UsersModel) and not model.makes_noise and not model.wants_emulator
    if not can_emulate or call_seconds <= _WORTH_EMULATING:
        return []
    calls = typical_calls(len(model.parameters.free))
    return [
        f"With calls of {call_seconds:.2g} s, set emulator = true under [model]. It needs about {calls} calls."
    ]


def describe_inference(problem: Problem, plan: Plan) -> str:
    """Return the notes on a study, and the time, memory and disk that its runs would take."""
    # The job reads its files and loads its model as this process has.
    seconds = time.process_time() + problem.model.preparation_seconds()
    call_seconds, size = time_a_call(problem.model), problem.size
    entries = _covariance_entries(problem)
    seconds += sum(_FACTORING_SECONDS * count**2 / size for count in entries)
    disk, largest = 8.0 * sum(entries), 0.0
    lines = [f"{problem.study.name}: {counted(sum(map(len, plan.values())), 'run')} on {size} data points."]
    lines += map(str, study_notes(problem))
    if is_emulated := problem.model.wants_emulator:
        calls = typical_calls(len(problem.parameters.free))
        seconds += calls * call_seconds
        lines.append(f"  emulator: about {calls} calls, if the model is smooth")
    for name, keys in plan.items():
        each_call = _EMULATED_SECONDS if is_emulated and name not in WITHOUT_SAMPLES else call_seconds
        costs = [method_module(name).estimate(problem, key, each_call) for key in keys] or [(0, 0)]
        times, sizes = zip(*costs, strict=True)
        seconds, disk, largest = seconds + sum(times), disk + sum(sizes), max(largest, *sizes)
        lines.append(
            f"  {name}: {counted(len(keys), 'run')}, about {format_duration(max(sum(times), 1))} of CPU"
        )
    for key in problem.datasets():
        disk += 8 * size * (key.n_s if key.n_s <= size else size / 2 + 1)
        seconds += len(plan) * key.n_s * size * (2e-8 + 3e-11 * min(key.n_s, size))
    memory = _memory(problem, plan, entries, largest)
    lines.append(f"A model call takes about {call_seconds:.2g} s.")
    lines += emulator_advice(problem.model, call_seconds)
    return "\n".join(lines + _costs(seconds, memory, disk))


def describe_maps(plan: MapsPlan) -> str:
    """Return the time, memory and disk that the maps would take."""
    first = f"{plan.study.name}: {plan.tasks} maps of nside {plan.study.maps.nside}."
    return "\n".join([first, *map(str, plan.warnings), *_costs(plan.seconds, plan.memory, plan.disk)])


def describe_destination(folder: Path, *, resumes: bool) -> str:
    """Return the last line of a dry run."""
    return f"Results would go to {folder}{', where some are stored already' if resumes else ''}."
