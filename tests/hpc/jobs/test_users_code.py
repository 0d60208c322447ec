"""Models that end their process, hang, fork, use MPI, change folder or are edited."""

import json
import shutil
import signal
import subprocess
import sys
import time

import psutil
import pytest

from cmabc_analysis import open_result
from job_support import contents, is_open_mpi, run_study, running_study, wait_for
from support import run

#: Blocks for ever, through any signal, and holds the interpreter's lock meanwhile, as f2py's code does.
HANG = """
def hang():
    Path(f"waiting-{os.getpid()}").touch()
    library, mutex = ctypes.PyDLL(None), ctypes.create_string_buffer(128)
    library.pthread_mutex_lock(mutex)
    library.pthread_mutex_lock(mutex)
"""


def add_to_model(study, on_import="", on_call="pass"):
    """The model keeps its values, and runs `on_call` first."""
    with (study / "model.py").open("a") as file:
        file.write(f"\n{on_import}\nplain = mean\ndef mean(theta):\n    {on_call}\n    return plain(theta)\n")


def export(folder):
    return contents(folder)["export"]


@pytest.mark.parametrize(
    ("ending", "ranks"),
    [
        ("os._exit(0)", None),
        pytest.param("os.execvp('true', ['true'])", None, marks=pytest.mark.slow),
        pytest.param("ctypes.CDLL(None)._exit(0)", 3, marks=pytest.mark.slow),
    ],
)
def test_a_model_that_ends_its_process_fails_the_job_and_is_named(study, ending, ranks):
    add_to_model(study, on_call=f"theta[0] > 2.5 and {ending}")
    message = run_study(study, ranks=ranks, status=1).stderr
    _, _, place = message.partition(
        "error: the model ended the process with status 0 when it was called at a = "
    )
    assert float(place.partition(",")[0]) > 2.5


@pytest.mark.slow
def test_a_fortran_stop_on_import_is_named(study):
    if not shutil.which("gfortran"):
        pytest.skip("needs gfortran")
    (study / "old.f90").write_text("subroutine start() bind(c)\n  stop 'no tables'\nend subroutine\n")
    subprocess.run(["gfortran", "-shared", "-fPIC", "old.f90", "-o", "old.so"], cwd=study, check=True)
    add_to_model(study, "ctypes.CDLL('./old.so').start()")
    message = run_study(study, ranks=2, status=1).stderr
    assert "STOP no tables" in message and "with status 0 when it was imported from" in message


@pytest.mark.slow
def test_a_crash_keeps_its_signal_and_is_named(study):
    add_to_model(study, on_call="os.kill(os.getpid(), signal.SIGKILL)")
    assert "died of SIGKILL, perhaps for lack of memory, when" in run_study(study, status=-9).stderr


@pytest.mark.parametrize(("call", "status"), [("ctypes.CDLL(None).exit(0)", 1), ("pass", 7)])
def test_exit_under_infer_is_a_failure_only_inside_the_model(call, status):
    script = f"""
import ctypes, numpy, cmabc_hpc
def model(theta):
    {call}
    return theta
cmabc_hpc.infer([0.5], [[0.1], [0.2], [0.4]], model, {{"a": (0, 1)}}, settings={{"particles": 30}})
ctypes.CDLL(None).exit(7)
"""
    message = run([sys.executable, "-c", script], status=status).stderr
    assert ("the model ended the process" in message) == (status == 1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("on_import", "on_call", "ranks", "place"),
    [
        ("hang()", "pass", 2, "was imported from"),
        (
            "import sys",
            "calls > 40 and subprocess.Popen(['sleep', '200']) and hang()",
            None,
            "was called at a = ",
        ),
    ],
)
def test_term_ends_a_model_that_is_stuck_and_all_that_it_started(study, on_import, on_call, ranks, place):
    if ranks and is_open_mpi():
        pytest.skip("Open MPI's mpirun kills its ranks within a second of TERM")
    add_to_model(study, HANG + on_import, on_call)
    with running_study(study, ranks=ranks) as job:
        job.until_model_waits()
        family = job.process.children(recursive=True)
        job.process.send_signal(signal.SIGTERM)
        assert job.finish() == 75
        wait_for(lambda: not any(map(is_alive, family)), "the model's programs to end")
    assert (
        job.output.count(f"stopped: the job got SIGTERM, and the model did not return after it {place}") == 1
    )


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_a_model_cannot_take_the_jobs_signals_on_import(study):
    add_to_model(study, "signal.signal(signal.SIGTERM, signal.SIG_IGN); signal.alarm(0)")
    with running_study(study, TROUBLE="wait", AFTER=40) as job:
        job.until_model_waits()
        job.process.send_signal(signal.SIGTERM)
        assert job.finish() == 75
    assert "What was done is saved" in job.output


ALARM = """
def give_up(*_): raise TimeoutError
signal.signal(signal.SIGALRM, give_up)
def time_out():
    time.sleep(0.7)  # A tick of the job is not its alarm.
    signal.setitimer(signal.ITIMER_REAL, 0.1)
    try:
        time.sleep(100)
    except TimeoutError:
        Path("timed-out").touch()
"""


@pytest.mark.slow
def test_a_model_may_time_itself_out(study):
    add_to_model(study, ALARM, "calls == 5 and time_out()")
    run_study(study)
    assert (study / "timed-out").exists()


def test_a_rank_does_not_outlive_the_process_that_was_started(study):
    with running_study(study, TROUBLE="wait") as job:
        [rank] = map(psutil.Process, job.until_model_waits())
        job.process.kill()
        wait_for(lambda: not is_alive(rank), "the rank to end")


@pytest.mark.slow
def test_suspending_the_process_that_was_started_pauses_the_rank(study):
    def calls_in_a_second():
        before = sum(path.stat().st_size for path in study.glob("calls-*"))
        time.sleep(1)
        return sum(path.stat().st_size for path in study.glob("calls-*")) - before

    with running_study(study, TROUBLE="dawdle") as job:
        job.until(calls_in_a_second, "the first calls")
        job.process.suspend()
        job.until(lambda: not calls_in_a_second(), "the pause")
        assert not (study / "out" / "runs").exists()
        job.process.resume()
        job.until(calls_in_a_second, "more calls")


CHILDREN = """
import multiprocessing, sys
def square(x): return x * x
def use_children():
    for method in ("fork", "spawn"):
        with multiprocessing.get_context(method).Pool(2) as pool:
            assert pool.map(square, [2, 3]) == [4, 9]
            pool.apply_async(time.sleep, [200])
    if not (child := os.fork()):
        sys.exit(3)
    assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == 3
"""


@pytest.mark.slow
def test_a_model_may_start_processes_in_any_way(study, unbroken):
    add_to_model(study, CHILDREN, "calls == 5 and use_children()")
    run_study(study, ranks=2)
    assert export(study / "out") == unbroken["export"]


BROADCASTS = """
from mpi4py import MPI
world = MPI.COMM_WORLD.Dup()
size = world.bcast(6 if world.rank == 0 else None)
X = X if world.rank == 0 else np.empty(size)
world.Bcast([X, MPI.DOUBLE], root=0)
world.barrier()
Path(f"rank-{world.rank}-of-{world.size}").touch()
"""


@pytest.mark.slow
def test_what_rank_0_broadcasts_on_import_reaches_every_rank(study, unbroken):
    add_to_model(study, BROADCASTS)
    run_study(study, ranks=3, SLOW_CALLS=8)
    assert export(study / "out") == unbroken["export"]
    assert {path.name for path in study.glob("rank-*")} == {f"rank-{rank}-of-3" for rank in range(3)}


@pytest.mark.slow
def test_a_collective_in_a_call_is_refused_by_name(study):
    add_to_model(study, "from mpi4py import MPI", "calls > 3 and MPI.COMM_WORLD.allreduce(1)")
    assert "the model calls MPI.COMM_WORLD.allreduce" in run_study(study, ranks=2, status=2).stderr


@pytest.mark.slow
def test_synfast_gives_the_same_samples_on_any_number_of_ranks(tmp_path):
    (tmp_path / "sky.py").write_text(
        "import healpy, numpy\n"
        "def draw(theta, rng):\n"
        "    return healpy.synfast(numpy.full(6, theta[0]), 2).reshape(4, -1).var(axis=1)\n"
    )
    (tmp_path / "study.toml").write_text(
        '[model]\nkind = "python"\nsimulator = "sky.py:draw"\n[parameters.power]\nmin = 0.1\nmax = 5\ntruth = 1\n'
        "[abc]\nparticles = 20\nmin_acceptance = 0.2\npilot_draws = 12\n"
    )
    assert "Warning: the simulator" not in run_study(tmp_path, out="one").stderr
    run_study(tmp_path, out="three", ranks=3)
    assert contents(tmp_path / "one") == contents(tmp_path / "three")


@pytest.mark.slow
def test_results_stay_put_and_remember_a_module_that_only_a_call_imports(study):
    (study / "work").mkdir()
    (study / "tables.py").write_text("GAIN = 1\n")
    add_to_model(study, "os.chdir(Path(__file__).parent / 'work')", "import tables")
    assert "tables.py" not in run_study(study).stderr
    assert not (study / "work" / "out").exists()
    assert set(json.loads(open_result(study / "out").arrays("sources")["checksums"])) == {
        "model.py",
        "tables.py",
    }

    (study / "tables.py").write_text("GAIN = 2.0\n")
    extended = run_study(study, settings={"study.replicates": 2})
    assert extended.stderr.count("Warning: tables.py changed") == 1 and "tables.py changed" in extended.stdout
