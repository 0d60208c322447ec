"""Shows progress: a bar on a terminal, and a plain line now and then in a log."""

from __future__ import annotations

import os
import sys
import time
from pathlib import Path
from typing import Any

from cmabc_analysis.results.status import format_duration
from cmabc_hpc.core.log import say

_LAUNCHERS = ("mpirun", "mpiexec", "mpiexec.hydra", "prterun", "orterun", "srun")

#: Seconds before a log's first line on a stage. The gap doubles, so that a long job's log stays short.
_FIRST_GAP, _LONGEST_GAP = 10.0, 300.0


def _terminal_width() -> int | None:
    """The width of the terminal that shows our stderr, if one does. Under mpirun, ranks see only a pipe."""
    import psutil

    try:
        if sys.stderr.isatty():
            return os.get_terminal_size(2).columns or 80
        for parent in psutil.Process().parents():
            if parent.name() in _LAUNCHERS:
                target = Path(f"/proc/{parent.pid}/fd/2").readlink()
                if not str(target).startswith(("/dev/pts", "/dev/tty")):
                    return None
                descriptor = os.open(target, os.O_WRONLY | os.O_NOCTTY)
                try:
                    return os.get_terminal_size(descriptor).columns or 80
                finally:
                    os.close(descriptor)
    except (OSError, psutil.Error):
        pass
    return None


class Progress:
    """Follows one stage at a time, such as an emulator's nodes or a method's runs."""

    def __init__(self) -> None:
        self.stage = ""
        self.done, self.total = 0.0, 0
        self._width = _terminal_width()
        self._bar: Any = None
        self._started = self._next_show = self._gap = self._done_at_start = 0.0

    @property
    def seconds_left(self) -> float | None:
        """The stage's remaining time at its pace so far, or None while that is unknown."""
        # A run's first few draws say nothing about its length.
        if not self.stage or (advance := self.done - self._done_at_start) <= min(0.5, 0.01 * self.total):
            return None
        return (time.monotonic() - self._started) * (self.total - self.done) / advance

    def say(self, message: str) -> None:
        """Print a line, clear of the bar."""
        if self._bar is not None:
            self._bar.clear()
            self._next_show = 0
        say(message)

    def update(self, stage: str, done: float, total: int) -> None:
        """Note how much of a stage is done. Another name starts a new stage."""
        now = time.monotonic()
        if stage != self.stage:
            self.close()
            self.stage, self._started, self._done_at_start, self._gap = stage, now, done, _FIRST_GAP
            self._next_show = now + (0.3 if self._width else _FIRST_GAP)
        self.done, self.total = done, total
        if done >= total:
            self.close()
            if now - self._started > 1:
                self.say(f"{stage}: {total} done in {format_duration(now - self._started)}")

    def show(self) -> None:
        """Redraw the bar, or print a log's line if one is due."""
        if not self.stage or (now := time.monotonic()) < self._next_show:
            return
        left = self.seconds_left
        text = f"{int(self.done)} of {self.total} done, {format_duration(now - self._started)} so far"
        text += "" if left is None else f", about {format_duration(left)} left"
        if not self._width:
            self.say(f"{self.stage}: {self.done / self.total:.0%}, {text}")
            self._gap = min(2 * self._gap, _LONGEST_GAP)
            self._next_show = now + self._gap
            return
        if self._bar is None:
            from tqdm import tqdm

            tqdm.monitor_interval = 0
            layout = "{desc}: {percentage:3.0f}% |{bar}| {unit}"
            self._bar = tqdm(desc=self.stage, total=1, bar_format=layout, ncols=self._width - 1, leave=False)
        self._bar.n, self._bar.unit = self.done / self.total, text
        self._bar.refresh()
        self._next_show = now + 0.2

    def close(self) -> None:
        """End the stage, and remove its bar."""
        if self._bar is not None:
            self._bar.close()
        self.stage, self._bar = "", None
