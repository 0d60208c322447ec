"""A worker rank: runs the master's tasks, one at a time, until it is told to leave."""

from __future__ import annotations

import os
import time
import traceback
from typing import Any

from cmabc_hpc.core.errors import InputError, JobError, Stopped
from cmabc_hpc.core.log import say
from cmabc_hpc.parallel.master_worker.liveness import heartbeat_seconds
from cmabc_hpc.parallel.master_worker.messages import (
    Alive,
    Done,
    Failed,
    Goodbye,
    Hello,
    Lost,
    RollCall,
    Signalled,
    Task,
    Welcome,
)
from cmabc_hpc.parallel.master_worker.neighbour import Neighbour, identify, look_at
from cmabc_hpc.parallel.master_worker.provenance import Inventory
from cmabc_hpc.parallel.master_worker.shared_values import unpack
from cmabc_hpc.parallel.mpi import MASTER, World
from cmabc_hpc.parallel.resources import measure_memory, usable_cores
from cmabc_hpc.parallel.supervision import guard, signals
from cmabc_hpc.parallel.supervision.watchdog import watching

#: An idle worker's longest sleep if it has a core to itself, which keeps polling to 1 or 2% of that core.
_SLEEP_SECONDS, _LONGEST_SLEEP_SECONDS = 0.004, 0.5


def introduce(world: World) -> Hello:
    """Return this rank's first message, which has its host, cores and memory."""
    processes = identify(os.getpid()), identify(guard.launched_pid())
    return Hello(world.host, usable_cores(), measure_memory(), *processes, world.doorbell.address)


class _Worker:
    def __init__(self, world: World) -> None:
        self.world = world
        self.values: dict[int, Any] = {}
        self.neighbour = Neighbour()
        self.inventory = Inventory()
        self.longest_sleep = _LONGEST_SLEEP_SECONDS
        self.next_beat = 0.0
        self.reported_signal = self.dismissed = False

    def look_around(self) -> None:
        if not self.reported_signal and (stop := signals.pending_stop()):
            self.reported_signal = True
            self.world.send(MASTER, Signalled(stop))
        if (rank := self.neighbour.newly_dead()) == MASTER:
            say("stopped: the master rank died. Run the same command to resume.")
            self.world.abort(Stopped.exit_status)
        elif rank is not None:
            self.world.send(MASTER, Lost(rank))

    def heed(self, message: Welcome | RollCall | Goodbye) -> None:
        if isinstance(message, Welcome):
            self.neighbour = Neighbour(message.neighbour, message.process)
            self.world.is_rung = self.world.ring_from_now_on(MASTER, message.doorbell)
            self.longest_sleep = min(_SLEEP_SECONDS * max(1, message.crowding), _LONGEST_SLEEP_SECONDS)
        elif isinstance(message, RollCall):
            self.world.send(MASTER, Alive(look_at(message.processes)))
        else:
            self.dismissed = True

    def check_during_task(self) -> None:
        self.look_around()
        while arrival := self.world.poll():
            self.heed(arrival[1])
        if self.dismissed:
            raise Stopped("the master has said goodbye", "")
        if time.monotonic() > self.next_beat:
            self.world.send(MASTER, Alive({}))
            self.next_beat = time.monotonic() + heartbeat_seconds(self.world.size)

    def unpack(self, task: Task) -> tuple[Any, list[Any]]:
        try:
            return unpack(task, self.values)
        except (ImportError, AttributeError) as error:
            raise InputError(
                f"it lacks code that the master has ({error}). Install the same there."
            ) from None

    def perform(self, task: Task) -> Done | Failed:
        self.next_beat = time.monotonic() + heartbeat_seconds(self.world.size)
        error: BaseException
        try:
            with signals.void_if_signalled(), watching(self.check_during_task):
                function, arguments = self.unpack(task)
                start = time.monotonic()
                result = function(*arguments)
            return Done(result, time.monotonic() - start, self.inventory.news())
        except (JobError, Stopped) as known:
            error = known
        except MemoryError:
            error = JobError(f"rank {self.world.rank} ran out of memory. Use fewer ranks a node.")
        except Exception:
            error = JobError(f"rank {self.world.rank} failed unexpectedly:\n{traceback.format_exc()}")
        return Failed(error, self.inventory.news())

    def serve(self) -> None:
        self.world.send(MASTER, introduce(self.world)._replace(loaded=self.inventory.news()))
        self.inventory.follow_files()
        while not self.dismissed:
            _, message = self.world.receive(self.longest_sleep, self.look_around)
            if isinstance(message, Task):
                self.world.send(MASTER, self.perform(message))
            else:
                self.heed(message)


def serve(world: World) -> None:
    """Do tasks until the master says to leave. An unexpected error ends the whole job."""
    try:
        _Worker(world).serve()
    except BaseException:
        # Leaving quietly would hang the other ranks.
        say(traceback.format_exc().rstrip())
        world.abort(JobError.exit_status)
    world.send(MASTER, Goodbye())
    while world.unsent_bytes():
        time.sleep(0.005)
