"""Starts a rank in its role, and turns whatever ends the job into one message and an exit status.

It imports little, since every rank pays for it, and nothing that needs MPI before MPI is needed.
"""

from __future__ import annotations

import argparse
import faulthandler
import io
import math
import os
import sys
import time
import traceback
from collections.abc import Callable
from contextlib import redirect_stderr, redirect_stdout, suppress

from cmabc_hpc.app.cli.arguments import parse_arguments
from cmabc_hpc.core.errors import InputError, JobError, Stopped
from cmabc_hpc.core.log import say
from cmabc_hpc.parallel.launcher import launched, thread_settings
from cmabc_hpc.parallel.pool import Pool
from cmabc_hpc.parallel.supervision import guard, rank_state, signals, watchdog

#: The kinds of model that run a user's own code.
_USERS_KINDS = ("python", "cosmosis")


def _exit_status(action: Callable[[], object]) -> int:
    try:
        action()
    except Stopped as stop:
        say(f"stopped: {stop}. What was done is saved; the same command resumes.")
        return stop.exit_status
    except JobError as error:
        say(f"error: {error}")
        return error.exit_status
    except MemoryError:
        say("error: out of memory. --dry-run estimates what the study needs.")
        return JobError.exit_status
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except Exception:
        say(traceback.format_exc().rstrip())
        return JobError.exit_status
    return 0


def _deadline(arguments: argparse.Namespace, started: float) -> float:
    limit: float | None = getattr(arguments, "time_limit", None)
    return math.inf if limit is None else started + limit


def _may_run_users_code(arguments: argparse.Namespace) -> bool:
    """Only then is a second process for each rank worth its memory. A worker's host may lack the study."""
    if arguments.command == "init":
        return False
    from cmabc_hpc.inputs.study.gather import read_source

    try:
        return read_source(arguments.study, arguments.set).table["model"]["kind"] in _USERS_KINDS
    except (InputError, LookupError, TypeError):
        return True


def _perform(arguments: argparse.Namespace, pool: Pool | None, started: float) -> None:
    if arguments.command == "init":
        from cmabc_hpc.app.cli.init import print_study

        print_study(arguments)
        return
    from cmabc_hpc.app.cli.commands import run_command

    run_command(arguments, pool, _deadline(arguments, started))


def _perform_alone(arguments: argparse.Namespace, started: float) -> None:
    watchdog.start_ticking()
    with watchdog.watching(signals.raise_if_signalled):
        _perform(arguments, None, started)


def _connect(arguments: argparse.Namespace, size: int | None, rank: int) -> Pool | None:
    """Return the pool on the master. On a worker, serve it, and return None when the job is over."""
    if size != 1:
        from cmabc_hpc.app.cli.preload import import_ahead
        from cmabc_hpc.parallel.mpi import MASTER, World

        world = World(size, rank)
        import_ahead(arguments, is_master=world.rank == MASTER)
        if world.rank != MASTER:
            from cmabc_hpc.parallel.master_worker.worker import serve

            watchdog.start_ticking()
            serve(world)
            return None
        if world.size > 1:
            from cmabc_hpc.parallel.master_worker.master import MpiPool

            return MpiPool(world)
    from cmabc_hpc.parallel.serial import SerialPool

    return SerialPool()


def _run_job(arguments: argparse.Namespace, size: int | None, rank: int, started: float) -> int:
    try:
        if (pool := _connect(arguments, size, rank)) is None:
            return 0
    except InputError as error:
        # Where the launcher gives only ranks, rank 0 cannot tell that it has company.
        if rank > (size is None):
            return 0
        say(f"error: {error}")
        return error.exit_status
    watchdog.start_ticking()
    pool.housekeeping = signals.raise_if_signalled
    status = JobError.exit_status
    try:
        status = _exit_status(lambda: _perform(arguments, pool, started))
    finally:
        rank_state.current.exit_status = status  # Closing may end the process.
        pool.close(status)
    return status


def _parse_quietly(words: list[str]) -> argparse.Namespace | None:
    with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()), suppress(SystemExit):
        return parse_arguments(words)
    return None


def main(words: list[str]) -> int:
    """Only rank 0 speaks or fails: a launcher that saw another rank fail would cut its message short."""
    started = time.monotonic()
    os.environ.update(thread_settings())  # Before NumPy loads.
    if sys.__stderr__:
        faulthandler.enable(watchdog.first_stderr())  # A crash in compiled code then shows where it was.
    size, rank = launched()
    arguments = parse_arguments(words) if rank == 0 else _parse_quietly(words)
    if arguments is None:
        return 0
    if _may_run_users_code(arguments):
        guard.post(_deadline(arguments, started))
    try:
        if arguments.is_alone:
            return _exit_status(lambda: _perform_alone(arguments, started)) if rank == 0 else 0
        return _run_job(arguments, size, rank, started)
    finally:
        watchdog.stop_ticking()
