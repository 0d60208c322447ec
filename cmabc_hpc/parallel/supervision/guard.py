"""Answers for the way a process ends, whatever a user's model does to it.

Code that calls `_exit`, or never returns from a compiled loop, is beyond the reach of its own process. So the
process that was launched forks before it imports anything large. The child is the rank, and the parent only
passes on signals and waits.
"""

from __future__ import annotations

import atexit
import ctypes
import math
import os
import resource
import select
import signal
import sys
import time
from contextlib import suppress
from typing import NoReturn

from cmabc_hpc.core.errors import JobError, Stopped
from cmabc_hpc.core.log import say
from cmabc_hpc.parallel.launcher import launched
from cmabc_hpc.parallel.supervision import rank_state, signals
from cmabc_hpc.parallel.supervision.rank_state import RankState

#: How long after a stop the master, or a lone process, may stay in the model.
_MODEL_GRACE_SECONDS = 6.0

#: How long after a stop any rank may live. A stuck worker is the master's to end, once it has saved.
_SAVE_GRACE_SECONDS = 60.0

#: How long a rank that has finished may take to exit. A thread that the model left running can prevent it.
_EXIT_SECONDS = 90.0

_LOOK_SECONDS = 0.5
_PASSED_ON = (*signals.STOPS, signal.SIGHUP, signal.SIGQUIT, signal.SIGUSR2)
_PR_SET_PDEATHSIG, _PR_SET_CHILD_SUBREAPER = 1, 36

_guard_pid: int | None = None
_is_paused = False


def launched_pid() -> int:
    """The process that the user or the launcher started, which is the one to send signals to."""
    return _guard_pid or os.getpid()


def _prctl(option: int, value: int) -> None:
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(option, ctypes.c_ulong(value))


def _end_descendants() -> None:
    """End what the model has started, which would keep the launcher waiting and the result folder locked."""
    try:
        os.waitpid(-1, os.WNOHANG)
    except ChildProcessError:
        return
    import psutil

    left = psutil.Process().children(recursive=True)
    for end in (psutil.Process.terminate, psutil.Process.kill):
        for process in left:
            with suppress(psutil.Error):
                end(process)
        _, left = psutil.wait_procs(left, timeout=_LOOK_SECONDS)


def _ask_launcher_to_end(status: int) -> None:
    """MPICH's mpirun would report the signal with which it kills the other ranks, and not this rank's status."""
    channel = os.environ.get("PMI_FD", "")
    if "MPI_LOCALNRANKS" in os.environ and channel.isdecimal() and os.environ.get("PMI_SIZE") != "1":
        time.sleep(0.2)  # It passes on no more output afterwards.
        with suppress(OSError):
            os.write(int(channel), f"cmd=abort exitcode={status}\n".encode())
            time.sleep(2)


def _leave(status: int, *, is_abrupt: bool) -> NoReturn:
    """End with `status`, or die of the signal whose negative it is, as the rank did."""
    if status:
        _end_descendants()
    if status > 0 and is_abrupt:
        _ask_launcher_to_end(status)
    if status < 0:
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))  # A core file should be the rank's.
        with suppress(OSError):
            signal.signal(-status, signal.SIG_DFL)
        signal.raise_signal(-status)
    os._exit(status if status >= 0 else 128 - status)


class _Guard:
    def __init__(self, rank_pid: int, rank: RankState, wakeups: int, deadline: float) -> None:
        self.rank_pid, self.rank, self.wakeups = rank_pid, rank, wakeups
        self.stop_time, self.stop_cause = deadline, "the job reached its --time-limit"
        self.is_signalled = False
        self.finish_time = math.inf
        self.has_ended = False
        self.is_master = not launched()[1]

    def pass_on(self, number: int, _: object) -> None:
        if not self.has_ended:
            with suppress(ProcessLookupError):
                os.kill(self.rank_pid, number)

    def note_stop(self, cause: str) -> None:
        if not self.is_signalled:
            self.is_signalled, self.stop_cause = True, cause
            self.stop_time = min(self.stop_time, time.monotonic())

    def sleep(self) -> None:
        """Both processes write the numbers of their signals to the pipe, even from inside compiled code."""
        if select.select([self.wakeups], [], [], _LOOK_SECONDS)[0]:
            for number in set(os.read(self.wakeups, 4096)) & set(signals.STOPS):
                self.note_stop(f"the job got {signal.Signals(number).name}")

    def reap(self) -> int | None:
        """Return the rank's exit status, if it has ended. Orphans of the model are reaped as they come."""
        while (ended := os.waitpid(-1, os.WNOHANG))[0]:
            if ended[0] == self.rank_pid:
                self.has_ended = True
                return os.waitstatus_to_exitcode(ended[1])
        return None

    def is_overdue(self) -> bool:
        now = time.monotonic()
        if self.rank.exit_status is not None:
            self.finish_time = min(self.finish_time, now)
        if self.is_master and self.rank.is_in_model:
            return now > self.stop_time + _MODEL_GRACE_SECONDS
        if not self.is_signalled:
            return now > self.finish_time + _EXIT_SECONDS
        is_lingering = self.is_master and now > max(self.stop_time, self.finish_time) + _MODEL_GRACE_SECONDS
        return is_lingering or now > self.stop_time + _SAVE_GRACE_SECONDS

    def end_by_force(self) -> int:
        if (status := self.rank.exit_status) is None:
            status = Stopped.exit_status
            stuck = f"the model did not return after it {self.rank.activity}"
            say(
                f"stopped: {self.stop_cause}, and {stuck if self.rank.is_in_model else 'a rank did not stop'}. "
                "It was ended by force; the same command resumes from the last save."
            )
        self.pass_on(signal.SIGKILL, None)
        self.has_ended = True
        os.waitpid(self.rank_pid, 0)
        return status

    def judge(self, status: int) -> int:
        """Explain an end that the rank did not choose, and return the status that is true of it."""
        rank = self.rank
        if rank.exit_status is not None:
            return rank.exit_status
        if not rank.is_in_model:
            if not status:
                say(
                    "error: the process ended before the job was done. A thread of the model may have ended it."
                )
            return status or JobError.exit_status
        if status < 0:
            cause = ", perhaps for lack of memory," if -status == signal.SIGKILL else ""
            say(
                f"error: the process died of {signal.Signals(-status).name}{cause} when the model {rank.activity}."
            )
            return status
        if rank.is_call_overdue:
            say(f"stopped: the model {rank.activity}, and was ended by force past model.timeout.")
            return Stopped.exit_status
        say(rank.untimely_end(f"with status {status}"))
        return JobError.exit_status

    def keep_watch(self) -> NoReturn:
        if stop := signals.pending_stop():
            self.note_stop(str(stop))
        while (status := self.reap()) is None:
            if self.is_overdue():
                _leave(self.end_by_force(), is_abrupt=True)
            self.sleep()
        is_abrupt = self.rank.exit_status is None and (self.rank.is_in_model or not status)
        _leave(self.judge(status), is_abrupt=is_abrupt)


def _is_suspended(pid: int) -> bool:
    """Every rank asks this on every tick, and a file object costs more than the read."""
    descriptor = os.open(f"/proc/{pid}/stat", os.O_RDONLY)
    try:
        return os.read(descriptor, 1024).rpartition(b")")[2].startswith(b" T")
    finally:
        os.close(descriptor)


def pause_with_guard() -> None:
    """Wait while the guard is suspended. SIGSTOP is meant for the rank, and cannot be passed on."""
    global _is_paused
    # Ticks go on meanwhile, and must not pile up.
    if not _guard_pid or _is_paused:
        return
    _is_paused = True
    try:
        with suppress(OSError):
            while _is_suspended(_guard_pid):
                time.sleep(_LOOK_SECONDS)
    finally:
        _is_paused = False


def _wake_guard() -> None:
    """A guard that somebody has suspended would keep the launcher waiting."""
    with suppress(OSError):
        os.kill(launched_pid(), signal.SIGCONT)


def post(deadline: float) -> None:
    """Fork, and return in the child alone. It must come before MPI starts, and before any thread does."""
    global _guard_pid
    _guard_pid, page = os.getpid(), rank_state.current
    wakeups, wakeup_end = os.pipe()
    os.set_blocking(wakeup_end, False)
    _prctl(_PR_SET_CHILD_SUBREAPER, 1)
    # Also undoes an inherited SIG_IGN, under which a child's status cannot be had.
    signal.signal(signal.SIGCHLD, lambda *_: None)
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, _PASSED_ON)
    rank_pid = os.fork()
    signal.set_wakeup_fd(wakeup_end, warn_on_full_buffer=False)
    if rank_pid:
        guard = _Guard(rank_pid, page, wakeups, deadline)
        for number in _PASSED_ON:
            signal.signal(number, guard.pass_on)
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        guard.keep_watch()
    rank_state.current = page
    _prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    if os.getppid() != _guard_pid:
        os._exit(JobError.exit_status)
    atexit.register(_wake_guard)
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    signals.listen()
    signal.pthread_sigmask(signal.SIG_SETMASK, mask)
