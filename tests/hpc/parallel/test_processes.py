"""`infer(workers=N)`, on real processes."""

import os
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import psutil
import pytest

from cmabc_hpc import InputError, ModelError, infer
from support import environment, run

X = np.linspace(-1, 1, 12)
NOISE = 0.1 * np.random.default_rng(0).standard_normal((7, len(X)))
PRIORS = {"a": (-5, 5), "b": (-5, 5)}

SCRIPT = """
import os, time, numpy as np
from cmabc_hpc import infer
x = np.linspace(0, 1, 300)
noise = np.random.default_rng(0).standard_normal((13, 300))
def shape(theta):
    return theta[0] * np.exp(-x * theta[1])
arguments = (shape([9, 1]) + noise[0], noise[1:])
priors = {"height": (0, 20), "rate": (0, 3)}
"""


def fit(model, **options):
    return infer(2 * X + 1 + NOISE[0], NOISE[1:], model, PRIORS, **options)


def test_a_script_without_a_main_guard_gets_the_same_numbers_from_its_lambdas(tmp_path):
    (tmp_path / "script.py").write_text(
        SCRIPT
        + """
def dear(theta):
    open(f"{os.getpid()}.pid", "a").close()
    time.sleep(0.012 * (theta[1] == 1.5))  # Slow where it is timed, so that its calls are shared out.
    return shape(theta)
options = {"guide": lambda theta: 1 + x, "settings": {"particles": 100}}
alone = infer(*arguments, lambda theta: shape(theta), priors, **options)
shared = infer(*arguments, lambda theta: dear(theta), priors, workers=2, progress=True, **options)
assert np.array_equal(alone.samples, shared.samples) and np.array_equal(alone.weights, shared.weights)
"""
    )
    done = run(
        [sys.executable, "script.py"], cwd=tmp_path, env={"OMP_NUM_THREADS": "", "OPENBLAS_NUM_THREADS": "2"}
    )
    processes = [int(path.stem) for path in tmp_path.glob("*.pid")]
    assert len(processes) == 3 and not any(map(psutil.pid_exists, processes))
    assert "abc-calibrated: 100%" in done.stderr and "Traceback" not in done.stderr


def test_a_model_that_cannot_be_copied_is_named():
    lock = threading.Lock()
    with pytest.raises(InputError, match=r"cannot be copied .*lock.* \.py file"):
        fit(lambda theta: lock and theta[0] * X, workers=2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "message"),
    [(lambda theta: 1 / 0, "ZeroDivisionError"), (lambda theta: os.kill(os.getpid(), 9), "by signal 9")],
)
def test_a_workers_failure_reaches_the_caller_and_leaves_no_process(model, message):
    before = psutil.Process().children()
    with pytest.raises(ModelError, match=message):
        fit(model, workers=2)
    assert psutil.Process().children() == before


@pytest.mark.slow
def test_a_module_that_was_set_up_after_its_import_is_refused(tmp_path, monkeypatch):
    (tmp_path / "tuned.py").write_text(
        "import numpy as np\nX = np.ones(12)\ndef mean(t): return (t[0] + 1) * X + t[1]"
    )
    monkeypatch.syspath_prepend(tmp_path)
    import tuned

    tuned.X = X
    with pytest.raises(InputError, match="other values in a new process"):
        fit(tuned.mean, workers=2)


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_workers_end_with_their_caller(tmp_path, number):
    script = SCRIPT + 'infer(*arguments, lambda t: (open("busy", "w"), time.sleep(600)), priors, workers=2)'
    script = f"import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n{script}"
    with subprocess.Popen([sys.executable, "-c", script], cwd=tmp_path, env=environment()) as caller:
        while caller.poll() is None and not (tmp_path / "busy").exists():
            time.sleep(0.05)
        workers = psutil.Process(caller.pid).children()
        caller.send_signal(number)
    alive = psutil.wait_procs(workers, timeout=5)[1]
    assert len(workers) == 2 and all(each.status() == psutil.STATUS_ZOMBIE for each in alive)
