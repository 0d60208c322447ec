"""Tells the workers that have fallen silent from those that are merely slow.

A worker sends a heartbeat during a long task, but cannot while its model is in compiled code or waits for a
program. So quiet alone proves nothing, and the other ranks of its host are asked what they see.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass

#: A rank is looked into after this many missed heartbeats, and given up after this many.
_QUIET_BEATS, _SILENT_BEATS = 2, 5

#: The patience with a host that cannot be seen into, over the longest quiet that has ended with an answer.
_PATIENCE = 3

#: Such a rank is given up after this many times that patience, or the time in which another did its task.
_GONE = 5


def heartbeat_seconds(ranks: int) -> float:
    """Longer in a large job, so that the master gets at most 200 a second."""
    return max(2.0, ranks / 200)


def name_ranks(ranks: Iterable[int], hosts: dict[int, str]) -> str:
    """As in "ranks 2-3 on n2 and rank 5 on n3"."""
    spans: dict[str, list[list[int]]] = defaultdict(list)
    for rank in sorted(ranks):
        found = spans[hosts[rank]]
        if found and found[-1][-1] == rank - 1:
            found[-1][1:] = [rank]
        else:
            found.append([rank])
    return " and ".join(
        f"{'ranks' if sum(map(len, found)) > 1 else 'rank'} "
        f"{', '.join('-'.join(map(str, s)) for s in found)} on {host}"
        for host, found in spans.items()
    )


@dataclass
class _Member:
    """When the worker last spoke or got a task, was last seen unfrozen, and was sent the open roll call."""

    heard: float = 0.0
    seen: float = 0.0
    called: float | None = None
    is_frozen: bool = False
    overtaken_in: float | None = None


class Liveness:
    """Which workers still answer.

    Its clock, `now`, is moved on by the master, and stands still while the master does not listen.

    Attributes
    ----------
    silent
        Workers that are frozen or cut off, on good evidence.
    absent
        Those, and the workers in doubt. None gets a task, and their tasks are handed out again.
    """

    def __init__(self, hosts: dict[int, str], call: Callable[[int, list[int]], None]) -> None:
        """`call(rank, others)` asks a rank, perhaps the master, for a sign of life and to look at others."""
        self.now = 0.0
        self.silent: set[int] = set()
        self.absent: set[int] = set()
        self._call, self._beat = call, heartbeat_seconds(len(hosts))
        self._masters_host = hosts[0]
        self._members = {rank: _Member() for rank in hosts if rank}
        self._by_host: dict[str, list[int]] = defaultdict(list)
        for rank in self._members:
            self._by_host[hosts[rank]].append(rank)
        self._longest_quiet = 0.0
        self._doubted: set[int] = set()

    @property
    def patience(self) -> float:
        """The seconds of quiet after which a busy worker is in doubt."""
        return max(_SILENT_BEATS * self._beat, _PATIENCE * self._longest_quiet)

    def quiet_seconds(self, rank: int) -> float:
        """Return the time since a worker last spoke or got a task."""
        return self.now - self._members[rank].heard

    def assign(self, rank: int) -> None:
        """Note that a worker has just been given a task."""
        self._members[rank].heard = self.now

    def hear(self, rank: int, *, was_busy: bool) -> None:
        """Note a message from a worker, which ends all doubt about it."""
        member = self._members[rank]
        if was_busy and rank not in self.silent and self.now - member.heard > self._longest_quiet:
            self._longest_quiet = self.now - member.heard
            excused = {each for each in self._doubted if self.quiet_seconds(each) <= self.patience}
            self.absent -= excused - self.silent
        self._members[rank] = _Member(self.now, self.now)
        self.silent.discard(rank)
        self.absent.discard(rank)
        self._doubted.discard(rank)

    def see(self, frozen: dict[int, bool]) -> None:
        """Note what a neighbour has seen: for each rank, whether its process is frozen."""
        for rank, is_frozen in frozen.items():
            self._members[rank].is_frozen = is_frozen
            if not is_frozen:
                self._members[rank].seen = self.now

    def overtake(self, rank: int, seconds: float) -> None:
        """Note that another worker has done this one's task, in `seconds`, though it began later."""
        self._members[rank].overtaken_in = seconds

    def was_overtaken(self, rank: int) -> bool:
        """Whether another worker has finished the task that this one still holds."""
        return self._members[rank].overtaken_in is not None

    def _ask_about(self, host: str, quiet: list[int], busy: Collection[int]) -> None:
        free = [rank for rank in self._by_host[host] if self._members[rank].called is None]
        # An idle rank answers at once, and has no excuse if it does not.
        asked = [rank for rank in free if rank not in busy]
        if host == self._masters_host:
            witness: int | None = 0
        else:
            witness = max(asked or free, key=lambda rank: self._members[rank].heard, default=None)
        for rank in {*asked, witness}:
            if rank:
                self._members[rank].called = self.now
            if rank is not None:
                self._call(rank, quiet if rank == witness else [])

    def _review_host(self, host: str, busy: Collection[int]) -> None:
        members = {rank: self._members[rank] for rank in self._by_host[host]}
        soon, late = _QUIET_BEATS * self._beat, _SILENT_BEATS * self._beat
        unseen = {rank: self.now - max(m.heard, m.seen) for rank, m in members.items() if rank in busy}
        quiet = [rank for rank, seconds in unseen.items() if seconds > soon]
        if set(quiet) - self.silent:
            self._ask_about(host, quiet, busy)
        unanswered = {
            rank: self.now - member.called
            for rank, member in members.items()
            if rank not in busy and member.called is not None
        }
        self.absent.update(rank for rank, seconds in unanswered.items() if seconds > soon)
        mute = {rank for rank, seconds in unanswered.items() if seconds > late}
        is_cut_off = bool(mute) and all(self.now - member.heard > late for member in members.values())
        self.silent |= mute
        for rank in quiet:
            member, seconds = members[rank], self.now - max(members[rank].heard, members[rank].seen)
            if seconds > self.patience:
                self.absent.add(rank)
                self._doubted.add(rank)
            redone_in = member.overtaken_in
            is_long_gone = redone_in is not None and seconds > _GONE * max(self.patience, redone_in)
            if seconds > late and (member.is_frozen or is_long_gone or is_cut_off):
                self.silent.add(rank)

    def review(self, busy: Collection[int]) -> set[int]:
        """Ask after the quiet ones among the `busy` workers, and return those that are newly `silent`."""
        before = set(self.silent)
        for host in self._by_host:
            self._review_host(host, busy)
        self.absent |= self.silent
        return self.silent - before
