import os
import signal
import subprocess

import psutil

from cmabc_hpc.parallel.master_worker import neighbour
from cmabc_hpc.parallel.master_worker.neighbour import Neighbour, Process, identify, look_at


def test_a_death_is_reported_once_even_before_the_launcher_reaps_it(monkeypatch):
    monkeypatch.setattr(neighbour, "_SECONDS_BETWEEN_LOOKS", 0)
    with subprocess.Popen(["cat"], stdin=subprocess.PIPE) as rank:
        watched = Neighbour(7, process := identify(rank.pid))
        assert watched.newly_dead() is None
        rank.kill()
        os.waitid(os.P_PID, rank.pid, os.WEXITED | os.WNOWAIT)
        assert [watched.newly_dead(), watched.newly_dead()] == [7, None]
    assert Neighbour(7, process).newly_dead() is None, "a process that was never visible is not missed"


def test_a_stopped_rank_is_seen_but_not_another_process_with_its_id():
    with psutil.Popen(["cat"], stdin=subprocess.PIPE) as rank:
        ranks = {7: Process(rank.pid, rank.create_time()), 8: Process(rank.pid, 0)}
        assert look_at(ranks) == {7: False}
        rank.send_signal(signal.SIGSTOP)
        os.waitid(os.P_PID, rank.pid, os.WSTOPPED)
        seen = look_at(ranks)
        rank.kill()
    assert seen == {7: True}
