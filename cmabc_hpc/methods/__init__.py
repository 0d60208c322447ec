"""Inference methods by name."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Protocol, cast

if TYPE_CHECKING:
    from cmabc_hpc.core.arrays import Record
    from cmabc_hpc.methods.base import Job
    from cmabc_hpc.methods.problem import Problem, RunKey

METHODS = {
    "abc": "cmabc_hpc.methods.abc",
    "abc-calibrated": "cmabc_hpc.methods.calibrated",
    "fisher": "cmabc_hpc.methods.fisher",
    "likelihood": "cmabc_hpc.methods.likelihood",
    "mcmc-normal": "cmabc_hpc.methods.mcmc.method",
    "mcmc-t2": "cmabc_hpc.methods.mcmc.method",
    "paper-figures": "cmabc_hpc.methods.paper_figures",
}

#: The methods that give no posterior sample.
WITHOUT_SAMPLES = ("fisher", "paper-figures")


class Method(Protocol):
    """The functions of a method's module.

    It may add ``extras(problem, job)``, which stores more than the runs, and ``SHOWS_FIT = True``, to have the
    model's range over its posteriors stored. With ``rows_at_once(problem)`` it tells a dry run how many data
    vectors it holds together.
    """

    def plan(self, problem: Problem, name: str) -> list[RunKey]:
        """List the method's runs, or raise InputError if it cannot serve this problem. Does no work."""

    def execute(self, problem: Problem, keys: list[RunKey], job: Job) -> None:
        """Make the runs `keys` on ``job.pool``, and give each one's record to ``job.finish``."""

    def estimate(self, problem: Problem, key: RunKey, call_seconds: float) -> tuple[float, float]:
        """Guess one run's CPU seconds and stored bytes, given the cost of a model call."""


def method_module(name: str) -> Method:
    """Import the module of a key of `METHODS`."""
    return cast(Method, import_module(METHODS[name]))


def run_method(problem: Problem, name: str, keys: list[RunKey], job: Job) -> None:
    """Make the runs `keys` of a prepared problem. The command line and `infer` both come through here."""
    if keys and not problem.parameters.outputs:
        method_module(name).execute(problem, keys, job)
    elif keys:
        from cmabc_hpc.methods.outputs import RelayJob, with_outputs

        # The outputs need the pool for themselves. Runs wait for them in small groups, so that a kill loses few.
        for start in range(0, len(keys), job.pool.workers):
            held: dict[RunKey, Record] = {}
            method_module(name).execute(
                problem, keys[start : start + job.pool.workers], RelayJob(job, held.__setitem__)
            )
            for key, record in held.items():
                job.finish(key, with_outputs(problem, key, record, job))
