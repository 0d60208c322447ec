"""What a rank is doing, kept in memory that outlasts it, so that its guard can say where it ended."""

from __future__ import annotations

import mmap
import os
import time

from cmabc_hpc.core.words import in_full

#: Stands for a parameter's value in the text of an activity.
VALUE = "\x01"

MOST_VALUES = 1000
_TEXT_BYTES = 2**15
_IN_MODEL, _HAS_ENDED, _STATUS = range(3)


class RankState:
    """One page of shared memory. Writing to it costs a model call next to nothing.

    Attributes
    ----------
    values
        The parameters of the call under way, as doubles.
    """

    def __init__(self) -> None:
        page = memoryview(mmap.mmap(-1, 16 + 8 * MOST_VALUES + _TEXT_BYTES))
        self._flags, self._call_deadline = page[:8], page[8:16].cast("d")
        self.values = page[16:-_TEXT_BYTES].cast("d")
        self._text = page[-_TEXT_BYTES:]
        self._activity = ""

    def enter_model(self, activity: str) -> None:
        """Note that the user's code runs. `activity` goes on from "the model", as in "was called at a = 1"."""
        if activity != self._activity:
            self._activity = activity
            self._text[:] = activity.encode(errors="replace")[:_TEXT_BYTES].ljust(_TEXT_BYTES, b"\0")
        self._flags[_IN_MODEL] = 1

    @property
    def is_in_model(self) -> bool:
        """Whether the user's code is running now."""
        return bool(self._flags[_IN_MODEL])

    @is_in_model.setter
    def is_in_model(self, value: bool) -> None:
        self._flags[_IN_MODEL] = value

    @property
    def activity(self) -> str:
        """The text that `enter_model` was last given, with the parameters' values filled in."""
        text = self._text.tobytes().rstrip(b"\0").decode(errors="replace")
        for value in self.values[: text.count(VALUE)]:
            text = text.replace(VALUE, in_full(value), 1)
        return text

    def limit_call(self, seconds: float | None) -> None:
        """Give the call that is starting so many seconds; None lifts the limit."""
        self._call_deadline[0] = 0.0 if seconds is None else time.monotonic() + seconds

    @property
    def is_call_overdue(self) -> bool:
        """Whether the present call has passed its limit."""
        return bool(0 < self._call_deadline[0] < time.monotonic())

    @property
    def exit_status(self) -> int | None:
        """The status with which the job means to end, once it knows."""
        return self._flags[_STATUS] if self._flags[_HAS_ENDED] else None

    @exit_status.setter
    def exit_status(self, status: int) -> None:
        self._flags[_STATUS], self._flags[_HAS_ENDED] = status, 1

    def untimely_end(self, how: str) -> str:
        """Return the message for a process that the model has ended. `how` is such as "by itself"."""
        return (
            f"error: the model ended the process {how} when it {self.activity}. A Fortran STOP or a call of "
            "exit does that. Make the model return NaN where it has no value, or narrow the prior."
        )


current = RankState()


def _start_afresh() -> None:
    global current
    current = RankState()


# A model's own child processes must not write to its rank's page.
os.register_at_fork(after_in_child=_start_afresh)
