"""Jobs on three hosts, each in network namespaces of its own."""

import shutil
import signal

import pytest

from hosts_support import three_hosts, why_not
from job_support import Running, contents, status
from support import run

pytestmark = pytest.mark.slow

EVERYWHERE = {"n1": 2, "n2": 2, "n3": 1}
STUDY = ("study.toml", "--out", "out")

#: The run is then shared among the workers, and they stop in their model in the middle of it.
MIDWAY = {"SLOW_CALLS": "8", "TROUBLE": "wait", "AFTER": "60"}


@pytest.fixture
def hosts(tmp_path_factory):
    if reason := why_not():
        pytest.skip(reason)
    with three_hosts(tmp_path_factory.mktemp("hosts")) as made:
        yield made


@pytest.fixture
def midway(hosts, study):
    job = Running(hosts.command(EVERYWHERE, study, *STUDY), study, MIDWAY)
    try:
        job.until_model_waits()
        yield job
    finally:
        job.close()


def test_a_host_with_a_stale_model_stops_the_job_and_is_named(hosts, study, unbroken):
    model, stale = study / "model.py", study / "stale.py"
    stale.write_text(model.read_text().replace("linspace(-1, 1, 6)", "linspace(-1, 2, 6)"))
    hosts.replace("n2", model, stale)
    refused = run(hosts.command(EVERYWHERE, study, *STUDY), status=2)
    assert f"on n2 has another version of {model} than the master on n1" in refused.stderr
    shutil.copy(model, stale)
    run(hosts.command(EVERYWHERE, study, *STUDY))
    assert contents(study / "out") == unbroken


def test_a_host_whose_model_gives_other_values_for_no_visible_reason_is_named(hosts, study):
    model = study / "model.py"
    model.write_text(model.read_text() + "X = X * (1.01 if os.uname().nodename == 'n3' else 1)\n")
    refused = run(hosts.command(EVERYWHERE, study, *STUDY), status=2)
    assert "the model gives other values on n3 than on n1" in refused.stderr


def test_a_host_that_lacks_the_model_is_named(hosts, study, tmp_path_factory):
    hosts.replace("n3", study, tmp_path_factory.mktemp("empty"))
    refused = run(hosts.command(EVERYWHERE, study, *STUDY), status=2)
    assert "rank 4 on n3: " in refused.stderr and "model.py" in refused.stderr


def test_a_job_finishes_past_a_host_that_is_cut_off(hosts, study, midway, unbroken):
    hosts.set_link("n2", "down")
    (study / "go").touch()
    midway.until(lambda: midway.process.poll() is not None, "the end")
    assert midway.process.returncode == 0, midway.output
    assert "the job ends without ranks 2-3 on n2" in midway.output
    assert contents(study / "out") == unbroken


def test_a_stopped_job_resumes_on_other_hosts_which_need_no_result_folder(hosts, study, midway, unbroken):
    midway.process.send_signal(signal.SIGUSR1)
    assert midway.finish() == 75 and status(study / "out")["state"] == "stopped"
    (empty := study / "empty").mkdir()
    hosts.replace("n3", study / "out", empty)
    assert "1 under way" in run(hosts.command({"n1": 1, "n3": 2}, study, *STUDY)).stderr
    assert contents(study / "out") == unbroken and not list(empty.iterdir())
