"""A straight line as a user's model. The environment, which is no part of a study, makes it misbehave.

SLOW_CALLS   how many of a process's first calls are slow, so that the job takes the model for a dear one
TROUBLE      the name of a function below, which a process runs at each call after its first AFTER

Each process counts its calls in the size of the file calls-<pid>.
"""

import ctypes
import os
import signal
import subprocess
import time
from contextlib import suppress
from pathlib import Path

import numpy as np

X = np.linspace(-1, 1, 6)
calls = 0


def wait():
    Path(f"waiting-{os.getpid()}").touch()
    while not Path("go").exists():
        time.sleep(0.02)


def dawdle():
    time.sleep(0.02)


def fail():
    raise ArithmeticError("no halo is that heavy")


def die():
    os.kill(os.getpid(), signal.SIGKILL)


def hang_and_catch_all():
    try:  # noqa: SIM105 (as users write it)
        time.sleep(200)
    except BaseException:
        pass


def hang_in_program():
    with subprocess.Popen(["sleep", "200"]) as program:
        try:
            Path(f"waiting-{program.pid}").touch()
            program.wait()
        finally:
            program.kill()
    raise RuntimeError("the program died")


def hang_in_compiled_code():
    # Locking a mutex twice blocks for ever, through any signal.
    library, mutex = ctypes.CDLL(None), ctypes.create_string_buffer(128)
    library.pthread_mutex_lock(mutex)
    library.pthread_mutex_lock(mutex)


def crunch():
    """The first process to come here spends 14 s in compiled code that keeps the interpreter's lock."""
    with suppress(FileExistsError):
        Path("crunched").touch(exist_ok=False)
        before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGALRM])
        ctypes.PyDLL(None).sleep(14)
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def tell_threads():
    Path(f"threads-{os.getpid()}").write_text(os.environ["OPENBLAS_NUM_THREADS"])


def mean(theta):
    global calls
    calls += 1
    with Path(f"calls-{os.getpid()}").open("ab") as file:
        file.write(b".")
    if calls <= int(os.environ.get("SLOW_CALLS", 0)):
        dawdle()
    if "TROUBLE" in os.environ and calls > int(os.environ.get("AFTER", 0)):
        globals()[os.environ["TROUBLE"]]()
    # A corner of the prior has no value, so that every test also counts invalid draws.
    return np.where(theta[..., :1] < -1.5, np.nan, theta[..., :1] * X + theta[..., 1:])


def draw(theta, rng):
    return mean(theta) + 0.3 * rng.standard_normal(len(X))


def nothing(theta):
    return np.full(len(X), np.nan if abs(theta[0] - 1) > 0.02 or abs(theta[1]) > 0.02 else 1.0)
