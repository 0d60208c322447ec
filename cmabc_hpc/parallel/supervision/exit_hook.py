"""Turns a model's call of C's `exit` into a failure where there is no guard, as in a notebook."""

from __future__ import annotations

import atexit
import ctypes
import os
import signal
from functools import cache

from cmabc_hpc.core.errors import JobError
from cmabc_hpc.core.log import say
from cmabc_hpc.parallel.supervision import guard, rank_state

#: An alarm ends the process if the hook has not begun by then.
_HOOK_SECONDS = 6


@cache
def catch_exit() -> object:
    """Install the hook, and return it for the cache to keep alive."""
    library = ctypes.CDLL(None)
    # Only the GNU library is known to forget a hook on request, and one that outlives the interpreter crashes.
    if guard.launched_pid() != os.getpid() or not hasattr(library, "gnu_get_libc_version"):
        return None

    @ctypes.CFUNCTYPE(None, ctypes.c_void_p)
    def hook(_: object) -> None:
        signal.alarm(0)
        if rank_state.current.is_in_model:
            library.fflush(None)
            say(rank_state.current.untimely_end("by itself"))
            os._exit(JobError.exit_status)

    def forget() -> None:
        rank_state.current.is_in_model = False
        library["__cxa_finalize"](hook)

    library["__cxa_atexit"](hook, None, hook)
    # Runs first. In an OpenMP thread the hook may wait for ever for the interpreter's lock.
    library["__cxa_atexit"](library.alarm, ctypes.c_void_p(_HOOK_SECONDS), hook)
    atexit.register(forget)
    return hook
