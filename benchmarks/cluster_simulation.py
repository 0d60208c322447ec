"""Runs a real job on simulated ranks, each with a core of its own, in one process and without waiting.

The model must spend its time in `time.sleep`. A task then takes its sleeps, its CPU time and a message's delay.
"""

import heapq
import itertools
import os
import pickle
import time
from contextlib import redirect_stdout
from unittest import mock

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

from cmabc_hpc.app.cli.arguments import parse_arguments
from cmabc_hpc.app.cli.commands import run_command
from cmabc_hpc.parallel.pool import Finished, Pool, Shared

#: The master's time for a task's two messages, and the delay until both have been noticed, on a network.
MASTER_SECONDS, DELAY_SECONDS = 2e-4, 4e-3


class SimulatedPool(Pool):
    """Runs each task at once, and delivers its result when its own clock, `now`, says so.

    `calls` has the start and end of each model call.
    """

    def __init__(self, ranks):
        super().__init__()
        self.ranks, self.workers = ranks, ranks - 1
        self.calls, self.running, self.order = [], [], itertools.count()
        self.offset = -time.process_time()

    def now(self):
        return time.process_time() + self.offset

    def sleep(self, seconds):
        self.calls.append((self.now(), self.now() + seconds))
        self.offset += seconds

    def idle(self, memory=0):
        return self.workers - len(self.running)

    def capacity(self, memory):
        return self.workers

    def submit(self, tag, function, *arguments, memory=0):
        values = [a.value if isinstance(a, Shared) else pickle.loads(pickle.dumps(a)) for a in arguments]
        start = self.now()
        finished = Finished(tag, function(*values), self.now() - start)
        heapq.heappush(self.running, (start + finished.seconds + DELAY_SECONDS, next(self.order), finished))
        self.offset += start + MASTER_SECONDS - self.now()

    def wait(self):
        end, _, finished = heapq.heappop(self.running)
        self.offset += max(0, end - self.now())
        self.tasks_done += 1
        return finished


def simulate(study, folder, ranks, *settings):
    pool = SimulatedPool(ranks)
    arguments = parse_arguments([str(study), "--out", str(folder), *(f"--set={each}" for each in settings)])
    with mock.patch.multiple(time, sleep=pool.sleep, perf_counter=pool.now), redirect_stdout(None):
        run_command(arguments, pool, float("inf"))
    return pool
