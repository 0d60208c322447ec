"""The pool of a job with several ranks, as the master sees it.

Tasks are deterministic. So one that is overdue goes to a second worker too, and the first answer counts.
"""

from __future__ import annotations

import time
from collections import Counter, deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NoReturn

from cmabc_hpc.core.errors import InputError, JobError, Stopped
from cmabc_hpc.core.log import say
from cmabc_hpc.core.notes import Note
from cmabc_hpc.parallel.master_worker.hosts import Hosts
from cmabc_hpc.parallel.master_worker.liveness import Liveness, name_ranks
from cmabc_hpc.parallel.master_worker.messages import Alive, Done, Failed, Lost, RollCall
from cmabc_hpc.parallel.master_worker.neighbour import look_at
from cmabc_hpc.parallel.master_worker.provenance import Standard
from cmabc_hpc.parallel.master_worker.shared_values import Packed, SharedValues
from cmabc_hpc.parallel.master_worker.shutdown import abort, dismiss
from cmabc_hpc.parallel.mpi import MASTER, World
from cmabc_hpc.parallel.pool import Finished, Pool, Shared

_LONGEST_SLEEP_SECONDS = 0.002

#: The clock of `Liveness` moves at most this far between two polls: a longer gap was spent not listening.
_REVIEW_SECONDS = 1.0

#: A live worker's task is overdue after this long, and this many times the longest that its function has taken.
_STRAGGLER_SECONDS, _STRAGGLER_FACTOR = 30.0, 10

#: What a function is taken to need until one of its tasks has finished.
_UNKNOWN_SECONDS = 60.0

#: With no worker left, the master waits this many times its patience for one to come back.
_LAST_HOPE = 4


@dataclass(eq=False)
class _Assignment:
    """A task, with the workers that have been given it in turn, and when the last one was."""

    tag: Any
    function: Callable[..., Any]
    packed: Packed
    memory: float
    ranks: list[int] = field(default_factory=list)
    issued: float = 0.0


class MpiPool(Pool):
    """Hands tasks to the other ranks, and hands out again those of workers that fall silent."""

    def __init__(self, world: World) -> None:
        super().__init__()
        self._world = world
        self.ranks, self.workers = world.size, world.size - 1
        self._hosts = Hosts(world)
        self.hosts = len(self._hosts.nodes)
        self._standard = Standard(self._hosts.name(MASTER))
        self._liveness = Liveness(self._hosts.of, self._call_roll)
        self._idle = list(range(1, world.size))
        self._busy: dict[int, _Assignment] = {}
        self._open: set[_Assignment] = set()
        self._overdue: deque[_Assignment] = deque()
        self._longest: dict[Callable[..., Any], float] = {}
        self._shared_values = SharedValues()
        self._with_imports_loaded: set[int] = set()
        self._is_checked = self._has_lost_rank = self._had_silent_rank = self._has_told_of_quiet = False
        self.started = self._last_poll = time.monotonic()
        self._next_review = _REVIEW_SECONDS

    @property
    def silent(self) -> str:
        """Names the workers that are frozen or cut off."""
        return name_ranks(self._liveness.silent, self._hosts.of)

    @property
    def seconds_under_way(self) -> float:
        """The time that the workers which still answer have spent on their present tasks."""
        now, absent = self._liveness.now, self._liveness.absent
        return sum(now - each.issued for rank, each in self._busy.items() if rank not in absent)

    def _check_workers(self) -> None:
        if self._hosts.failure:
            raise self._hosts.failure
        for rank in range(1, self.ranks):
            self._standard.check(self._hosts.hellos[rank].loaded, self._hosts.name(rank))
        self._is_checked = True

    def capacity(self, memory: float) -> int:
        """Count the tasks of `memory` bytes that all nodes together can hold."""
        return sum(node.slots(memory) for node in self._hosts.nodes.values())

    def _fit_for(self, memory: float) -> list[int]:
        """The idle workers that may take a task, the best last."""
        if not memory:
            return self._idle
        host_of, nodes = self._hosts.of, self._hosts.nodes
        memory_heavy = [rank for rank, assignment in self._busy.items() if assignment.memory]
        running = Counter(host_of[rank] for rank in memory_heavy)
        fits_nowhere, chosen = not self.capacity(memory), []
        # Workers that have had such a task go first, since their imports are loaded.
        for rank in sorted(self._idle, key=lambda rank: rank not in self._with_imports_loaded):
            # One task is let through on each node if none seems to fit anywhere, rather than wait for ever.
            if running[host := host_of[rank]] < (nodes[host].slots(memory) or fits_nowhere):
                running[host] += 1
                chosen.append(rank)
        if not chosen and all(
            r in self._liveness.silent or self._liveness.was_overtaken(r) for r in memory_heavy
        ):
            return sorted(self._idle, key=lambda rank: nodes[host_of[rank]].slots(memory))[-1:]
        return chosen[::-1]

    def idle(self, memory: float = 0) -> int:
        """Count the workers that could start a task. If no result is awaited, wait until there is one."""
        # A caller with no task to wait for must not be turned away by the spare copies of old ones.
        while not (fit := self._fit_for(memory)) and not self._open:
            self._listen()
        return len(fit)

    def _hand(self, assignment: _Assignment, rank: int) -> None:
        self._idle.remove(rank)
        self._world.send(rank, self._shared_values.task_for(rank, assignment.packed))
        if assignment.memory:
            self._with_imports_loaded.add(rank)
        assignment.ranks.append(rank)
        assignment.issued = self._liveness.now
        self._busy[rank] = assignment
        self._liveness.assign(rank)

    def _assignment(
        self, tag: Any, function: Callable[..., Any], arguments: Any, memory: float
    ) -> _Assignment:
        if not self._is_checked:
            self._check_workers()
        self._open.add(
            made := _Assignment(tag, function, self._shared_values.pack(function, arguments), memory)
        )
        return made

    def submit(self, tag: Any, function: Callable[..., Any], *arguments: Any, memory: float = 0) -> None:
        """Send a task to an idle worker whose node has room for it."""
        # The worker that reported last is the one that is still awake.
        rank = self._fit_for(memory)[-1]
        self._hand(self._assignment(tag, function, arguments, memory), rank)

    def on_each_host(self, function: Callable[..., Any], *arguments: Any) -> dict[str, Any]:
        """Run a task on one idle worker of each host, and wait for all results."""
        chosen = {self._hosts.of[rank]: rank for rank in self._idle}
        made = [self._assignment(None, function, arguments, 0) for _ in chosen]
        for assignment, rank in zip(made, chosen.values(), strict=True):
            self._hand(assignment, rank)
        answers = [self._next_answer() for _ in made]
        return {self._hosts.of[rank]: finished.result for rank, finished in answers}

    def release(self, shared: Shared[Any]) -> None:
        """Tell the workers, with their next tasks, to forget a shared argument."""
        self._shared_values.release(shared)

    def _call_roll(self, rank: int, others: list[int]) -> None:
        processes = {other: self._hosts.hellos[other].process for other in others}
        if rank == MASTER:
            self._liveness.see(look_at(processes))
        else:
            self._world.send(rank, RollCall(processes))

    def _hand_out_overdue(self) -> None:
        while self._overdue:
            assignment = self._overdue[0]
            if assignment in self._open and self._liveness.absent.issuperset(assignment.ranks):
                if not (fit := self._fit_for(assignment.memory)):
                    return
                self._hand(assignment, fit[-1])
            self._overdue.popleft()

    def _is_straggler(self, assignment: _Assignment) -> bool:
        usual = self._longest.get(assignment.function, _UNKNOWN_SECONDS)
        limit = max(_STRAGGLER_SECONDS, _STRAGGLER_FACTOR * usual) * 2 ** (len(assignment.ranks) - 1)
        return self._liveness.now - assignment.issued > limit

    def _review(self) -> None:
        liveness = self._liveness
        if newly_silent := liveness.review(self._busy):
            self._had_silent_rank = True
            self.tell(
                Note(
                    f"There is no word from {name_ranks(newly_silent, self._hosts.of)}: frozen, or cut off. "
                    "The other workers take over, and the results stay the same."
                )
            )
        self._idle = [rank for rank in self._idle if rank not in liveness.absent]
        self._overdue = deque(each for each in self._open if liveness.absent.issuperset(each.ranks))
        self._hand_out_overdue()
        for assignment in self._open:
            # Its worker may well be at work, so it gets only a worker that nobody has a use for.
            if self._is_straggler(assignment) and (fit := self._fit_for(assignment.memory)):
                self._hand(assignment, fit[-1])
        if len(liveness.absent) == self.workers:
            self._face_absence_of_all()

    def _face_absence_of_all(self) -> None:
        liveness = self._liveness
        if (seconds := min(map(liveness.quiet_seconds, liveness.absent))) < _LAST_HOPE * liveness.patience:
            return
        if len(liveness.silent) == self.workers:
            raise Stopped(f"every worker is frozen or cut off ({self.silent})", "silent workers")
        if not self._has_told_of_quiet:
            self._has_told_of_quiet = True
            self.tell(
                Note(
                    f"No worker has spoken for {seconds:.0f} s ({name_ranks(liveness.absent, self._hosts.of)}). "
                    "The job waits, since a long call of compiled code and a broken network look alike from here."
                )
            )

    def _lose(self, rank: int) -> Stopped:
        self._has_lost_rank = True
        return Stopped(f"{self._hosts.name(rank)} died, perhaps for lack of memory", "dead worker")

    def _look_around(self) -> None:
        if (rank := self._hosts.neighbour.newly_dead()) is not None:
            raise self._lose(rank)
        self.housekeeping()

    def _receive(self) -> tuple[int, Any] | None:
        """Return the next message, or None after a review that came first."""
        start = time.monotonic()
        while True:
            self._look_around()
            before = time.monotonic()
            self._liveness.now += min(before - self._last_poll, _REVIEW_SECONDS)
            self._last_poll = before
            if arrival := self._world.poll():
                return arrival
            # Only now, with every message read, can a worker be found quiet.
            if self._liveness.now > self._next_review:
                self._next_review = self._liveness.now + _REVIEW_SECONDS
                self._review()
                return None
            if self._world.sleep(before - start, _LONGEST_SLEEP_SECONDS):
                start = time.monotonic()
            self.waiting_seconds += time.monotonic() - before

    def _take_answer(self, rank: int, answer: Done | Failed) -> Finished | None:
        assignment = self._busy.pop(rank)
        self._idle.append(rank)
        if answer.loaded:
            self._standard.check(answer.loaded, self._hosts.name(rank))
        if isinstance(answer, Done):
            self.busy_seconds += answer.seconds
        if assignment not in self._open:
            self.wasted_seconds += answer.seconds if isinstance(answer, Done) else 0
            return None
        if isinstance(answer, Failed):
            self._fail(rank, answer.error)
        self._open.remove(assignment)
        for earlier in assignment.ranks[: assignment.ranks.index(rank)]:
            self._liveness.overtake(earlier, answer.seconds)
        self._longest[assignment.function] = max(answer.seconds, self._longest.get(assignment.function, 0))
        self.tasks_done += 1
        return Finished(assignment.tag, answer.result, answer.seconds)

    def _fail(self, rank: int, error: BaseException) -> NoReturn:
        # The master has accepted the study, so an InputError means that the worker finds something else.
        if isinstance(error, JobError) and (self.hosts > 1 or isinstance(error, InputError)):
            error.args = (f"{self._hosts.name(rank)}: {error}",)
        raise error

    def _listen(self) -> tuple[int, Finished] | None:
        """Deal with one message. Return it, with its sender, if it is the first answer to a task."""
        if (arrival := self._receive()) is None:
            return None
        rank, message = arrival
        if rank in self._liveness.silent:
            self.tell(Note(f"Rank {rank} on {self._hosts.of[rank]} answers again."))
        if rank in self._liveness.absent and rank not in self._busy:
            self._idle.insert(0, rank)
        self._liveness.hear(rank, was_busy=rank in self._busy)
        if isinstance(message, Done | Failed):
            finished = self._take_answer(rank, message)
            self._hand_out_overdue()
            return None if finished is None else (rank, finished)
        if isinstance(message, Alive):
            self._liveness.see(message.frozen)
            return None
        raise self._lose(message.rank) if isinstance(message, Lost) else message.error

    def _next_answer(self) -> tuple[int, Finished]:
        assert self._open, "no task was submitted"
        while (answer := self._listen()) is None:
            pass
        return answer

    def wait(self) -> Finished:
        """Listen until a task finishes, doing the housekeeping meanwhile."""
        return self._next_answer()[1]

    def close(self, exit_status: int) -> None:
        """Ask the workers to leave, and abort the job if any cannot."""
        if self._has_lost_rank or len(self._hosts.hellos) < self.ranks:
            abort(self._world, exit_status)
        left = dismiss(self._world, self._liveness, self._busy.keys())
        if silent := left & self._liveness.silent:
            say(f"Now the job ends without {name_ranks(silent, self._hosts.of)}, which fell silent.")
        # MPI's own end needs every rank, and fails over a link that has been down.
        if left or self._had_silent_rank:
            abort(self._world, exit_status)
