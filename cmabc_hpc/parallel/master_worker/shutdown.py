"""Ends a job with the status that the master gives, even if some workers cannot be asked to leave."""

from __future__ import annotations

import os
import time
from collections.abc import Set
from contextlib import suppress
from pathlib import Path
from typing import NoReturn

from cmabc_hpc.parallel.master_worker.liveness import Liveness
from cmabc_hpc.parallel.master_worker.messages import Goodbye
from cmabc_hpc.parallel.mpi import World

_LONGEST_SLEEP_SECONDS = 0.002

#: How long the master waits for the next goodbye: from a worker in a task, which can be in compiled code where no
#: tick reaches it, and from an idle one.
_BUSY_SECONDS, _IDLE_SECONDS = 4.0, 20.0


def dismiss(world: World, liveness: Liveness, busy: Set[int]) -> set[int]:
    """Say goodbye to the workers, and return those that do not answer. Those with no excuse become `silent`."""
    present = set(range(1, world.size))
    for rank in present:
        world.send(rank, Goodbye())
    start = time.monotonic()
    while awaited := present - liveness.silent:
        if arrival := world.poll():
            if isinstance(arrival[1], Goodbye):
                present.remove(arrival[0])
                start = time.monotonic()
        elif time.monotonic() - start > (_BUSY_SECONDS if awaited & busy else _IDLE_SECONDS):
            suspects = awaited - busy | awaited & liveness.absent
            liveness.silent |= suspects | set(filter(liveness.was_overtaken, awaited))
            break
        else:
            world.sleep(time.monotonic() - start, _LONGEST_SLEEP_SECONDS)
    world.unsent_bytes()
    return present


def abort(world: World, exit_status: int) -> NoReturn:
    """End all ranks at once with `exit_status`."""
    # srun reports the ranks that an abort kills, in place of its status. The job scripts read it here.
    if path := os.environ.get("CMABC_EXIT_FILE"):
        with suppress(OSError):
            Path(path).write_text(f"{exit_status}\n")
    world.abort(exit_status)
