"""Messages for the user, on standard error."""

import sys
from contextlib import suppress


def say(message: str) -> None:
    """Print a line in one write, so that it stays whole among those of other ranks.

    A log on a full disk, or a pipe that nobody reads, is no reason to end a job.
    """
    with suppress(OSError):
        print(f"{message}\n", end="", file=sys.stderr, flush=True)
