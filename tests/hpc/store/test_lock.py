import errno
import fcntl
import json
import os
import socket
import subprocess
import time

import pytest

from cmabc_analysis.results.status import SILENCE_SECONDS
from cmabc_hpc.core.errors import InputError
from cmabc_hpc.store import lock
from cmabc_hpc.store.lock import lock_folder


def claim_running(folder, host, pid=1, age=0):
    status = {"state": "running", "host": host, "pid": pid, "updated": time.time() - age}
    (folder / "status.json").write_text(json.dumps(status))


@pytest.fixture
def no_locks(monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(fcntl, "flock", refuse)


def test_a_folder_has_one_owner_at_a_time(tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "_PATIENCE_SECONDS", 0)
    first = lock_folder(tmp_path / "new" / "out")
    with pytest.raises(InputError, match="another job is writing"):
        lock_folder(tmp_path / "new" / "out")
    os.close(first)
    os.close(lock_folder(tmp_path / "new" / "out"))


def test_a_free_lock_outweighs_a_process_id_that_is_in_use_again(tmp_path):
    claim_running(tmp_path, socket.gethostname(), os.getpid())
    os.close(lock_folder(tmp_path))


def test_without_locks_only_a_live_process_keeps_a_job_out(tmp_path, no_locks):
    with subprocess.Popen(["cat"], stdin=subprocess.PIPE) as owner:
        claim_running(tmp_path, socket.gethostname(), owner.pid)
        with pytest.raises(InputError, match=f"process {owner.pid} on"):
            lock_folder(tmp_path)
    os.close(lock_folder(tmp_path))


def test_a_job_on_another_node_is_alive_if_its_status_changes(tmp_path, no_locks, monkeypatch):
    claim_running(tmp_path, "node-7", age=1)
    monkeypatch.setattr(time, "sleep", lambda seconds: claim_running(tmp_path, "node-7"))
    with pytest.raises(InputError, match="on node-7"):
        lock_folder(tmp_path)


def test_a_silent_job_on_another_node_is_outwaited(tmp_path, no_locks):
    start = time.time()
    claim_running(tmp_path, "node-7", age=SILENCE_SECONDS - 0.3)
    os.close(lock_folder(tmp_path))
    assert time.time() - start >= 0.3


def test_a_folder_that_cannot_be_made_is_bad_input(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="Choose another --out"):
        lock_folder(tmp_path / "file" / "out")
