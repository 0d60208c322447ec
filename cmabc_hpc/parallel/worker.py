"""A worker rank: runs the master's tasks, one at a time, until it is told to leave."""

from __future__ import annotations

import os
import time
import traceback
from typing import Any

from cmabc_hpc.core.errors import JobError, Stopped
from cmabc_hpc.core.log import say
from cmabc_hpc.parallel import signals
from cmabc_hpc.parallel.messages import Done, Failed, Goodbye, Hello, Lost, Reference, Task, Watch
from cmabc_hpc.parallel.mpi import MASTER, World
from cmabc_hpc.parallel.neighbour import Neighbour
from cmabc_hpc.parallel.resources import measure_memory, usable_cores
from cmabc_hpc.parallel.watch import watching

#: An idle worker's longest sleep. It grows with the job, as the cost of a look for a message does.
_SLEEP_SECONDS_A_RANK, _LONGEST_SLEEP_SECONDS = 0.004, 0.5


def introduce(world: World) -> Hello:
    return Hello(world.host, os.getpid(), usable_cores(), measure_memory())


class _Worker:
    def __init__(self, world: World) -> None:
        self.world = world
        self.values: dict[int, Any] = {}
        self.neighbour = Neighbour()
        self.reported_signal = self.dismissed = False

    def look_around(self) -> None:
        if not self.reported_signal and (stop := signals.pending_stop()):
            self.reported_signal = True
            self.world.send(MASTER, Failed(stop))
        if (rank := self.neighbour.newly_dead()) == MASTER:
            say("stopped: the master rank died. Run the same command to resume.")
            self.world.abort(Stopped.exit_status)
        elif rank is not None:
            self.world.send(MASTER, Lost(rank))

    def check_during_task(self) -> None:
        self.look_around()
        # A busy worker is sent nothing but the goodbye.
        if self.world.poll() is not None:
            self.dismissed = True
            raise Stopped("the master has said goodbye", "")

    def perform(self, task: Task) -> Done | Failed:
        self.values |= task.new_values
        for identity in task.released:
            del self.values[identity]
        arguments = [self.values[a.identity] if isinstance(a, Reference) else a for a in task.arguments]
        start = time.monotonic()
        try:
            with signals.void_if_signalled(), watching(self.check_during_task):
                return Done(task.function(*arguments), time.monotonic() - start)
        except (JobError, Stopped) as error:
            return Failed(error)
        except MemoryError:
            return Failed(JobError(f"rank {self.world.rank} ran out of memory. Use fewer ranks a node."))
        except Exception:
            return Failed(JobError(f"rank {self.world.rank} failed unexpectedly:\n{traceback.format_exc()}"))

    def serve(self) -> None:
        self.world.send(MASTER, introduce(self.world))
        longest_sleep = min(_SLEEP_SECONDS_A_RANK * self.world.size, _LONGEST_SLEEP_SECONDS)
        while not self.dismissed:
            _, message = self.world.receive(longest_sleep, self.look_around)
            if isinstance(message, Watch):
                self.neighbour = Neighbour(message)
            elif isinstance(message, Task):
                self.world.send(MASTER, self.perform(message))
            else:
                return


def serve(world: World) -> None:
    try:
        _Worker(world).serve()
    except BaseException:
        # Leaving quietly would hang the other ranks.
        say(traceback.format_exc().rstrip())
        world.abort(JobError.exit_status)
    world.send(MASTER, Goodbye())
    while world.unsent_bytes():
        time.sleep(0.005)
