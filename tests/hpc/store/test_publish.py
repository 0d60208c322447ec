import errno
import os

import pytest

from cmabc_hpc.core.errors import JobError
from cmabc_hpc.store.publish import publishing


def test_a_file_takes_its_name_only_once_it_is_on_the_disk(tmp_path, monkeypatch):
    path, seen_at_syncs = tmp_path / "table" / "rows.h5", []
    monkeypatch.setattr(os, "fsync", lambda descriptor: seen_at_syncs.append(path.exists()))
    with publishing(path) as file:
        file.write(b"whole")
    assert seen_at_syncs == [False, True], "the file is synced, renamed, and then its folder is synced"
    assert path.read_bytes() == b"whole" and list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize(
    ("number", "advice"),
    [(errno.ENOSPC, "quota is full"), (errno.EDQUOT, "quota is full"), (errno.EIO, "Mend")],
)
def test_a_failed_write_keeps_the_old_file_and_leaves_no_other(tmp_path, number, advice):
    (path := tmp_path / "study.h5").write_bytes(b"old")
    with pytest.raises(JobError, match=f"cannot write {path}.*{advice}"), publishing(path) as file:
        file.write(b"half")
        raise OSError(number, os.strerror(number))
    assert path.read_bytes() == b"old" and list(tmp_path.iterdir()) == [path]
