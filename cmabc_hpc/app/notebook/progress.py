"""A progress bar for `infer`, in a notebook or on a terminal."""

from __future__ import annotations

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

#: A quicker run shows no bar unless it is asked for one.
_PATIENCE_SECONDS = 1.0
_REFRESH_SECONDS = 0.25
_LAYOUT = "{desc}: {percentage:3.0f}% |{bar}| {elapsed}"


class _Bar:
    """Drawn by a thread, so that its clock runs on while the model does."""

    def __init__(self, stage: str) -> None:
        self.state = (stage, 0.0)
        self.finished = threading.Event()
        self._started = time.time()

    def update(self, stage: str, done: float, total: int) -> None:
        self.state = (stage, done / max(total, 1))

    def show(self, delay: float) -> None:
        if delay and self.finished.wait(delay):
            return
        from tqdm import tqdm

        with tqdm(desc=self.state[0], total=1, bar_format=_LAYOUT, ncols=70, file=sys.stderr) as bar:
            bar.start_t = self._started
            is_last = False
            while not is_last:
                is_last = self.finished.wait(_REFRESH_SECONDS)
                bar.desc, bar.n = self.state
                bar.refresh()


def _is_watched() -> bool:
    return "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())


@contextmanager
def progress_bar(stage: str, wanted: bool | None) -> Iterator[Callable[[str, float, int], None]]:
    """Yield what a pool calls with its progress. Left to itself, a bar is shown only where someone sees it."""
    bar = _Bar(stage)
    thread = threading.Thread(target=bar.show, args=[0 if wanted else _PATIENCE_SECONDS], daemon=True)
    if is_shown := (_is_watched() if wanted is None else wanted):
        thread.start()
    try:
        yield bar.update
    finally:
        bar.finished.set()
        if is_shown:
            thread.join()
