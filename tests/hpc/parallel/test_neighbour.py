import os
import subprocess

from cmabc_hpc.parallel import neighbour
from cmabc_hpc.parallel.messages import Watch
from cmabc_hpc.parallel.neighbour import Neighbour


def test_a_death_is_reported_once_even_before_the_launcher_reaps_it(monkeypatch):
    monkeypatch.setattr(neighbour, "_SECONDS_BETWEEN_LOOKS", 0)
    with subprocess.Popen(["cat"], stdin=subprocess.PIPE) as rank:
        watched = Neighbour(Watch(7, rank.pid))
        assert watched.newly_dead() is None
        rank.kill()
        os.waitid(os.P_PID, rank.pid, os.WEXITED | os.WNOWAIT)
        assert [watched.newly_dead(), watched.newly_dead()] == [7, None]
    assert Neighbour(Watch(7, rank.pid)).newly_dead() is None, (
        "a process that was never visible is not missed"
    )
