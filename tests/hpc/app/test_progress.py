import time

import pytest

from cmabc_hpc.app.batch import progress
from cmabc_hpc.app.batch.progress import Progress


@pytest.fixture
def clock(monkeypatch):
    now = [0]
    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    monkeypatch.setattr(progress, "_terminal_width", lambda: None)
    return now


def test_a_log_gets_few_plain_lines(clock, capsys):
    shown = Progress()
    for clock[0] in range(3601):
        shown.update("abc", clock[0] / 36, 100)
        shown.show()
    lines = capsys.readouterr().err.split("\n")[:-1]
    assert lines[0] == "abc: 0%, 0 of 100 done, 0:00:10 so far", "too early for an estimate"
    assert lines[1] == "abc: 1%, 0 of 100 done, 0:00:30 so far, about 0:59:30 left"
    assert lines[-1] == "abc: 100 done in 1:00:00"
    assert len(lines) < 20 and all(line.isprintable() for line in lines)


def test_work_of_an_earlier_job_does_not_shorten_the_estimate(clock):
    shown = Progress()
    shown.update("maps", 80, 100)
    assert shown.seconds_left is None
    clock[0] = 10
    shown.update("maps", 85, 100)
    assert shown.seconds_left == 30
