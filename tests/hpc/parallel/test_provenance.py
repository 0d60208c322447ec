"""A rank that has loaded another version of anything is refused by name."""

import os
import pickle
import sys

import pytest

from cmabc_hpc.core.errors import InputError
from cmabc_hpc.parallel.master_worker import provenance
from cmabc_hpc.parallel.master_worker.provenance import Inventory, Loaded, Standard
from support import run

WORKER = """
import pickle, sys
from pathlib import Path
from cmabc_hpc.parallel.master_worker.provenance import Inventory
inventory = Inventory()
inventory.follow_files()
import helper, psutil
Path("table.txt").read_text()
Path("scratch.txt").write_text("mine")
Path("scratch.txt").read_text()
Path("local/node.txt").read_text()
Path("/proc/self/stat").read_text()
loaded = inventory.news()
assert not inventory.news()
print(pickle.dumps(loaded).hex())
"""


@pytest.fixture(autouse=True)
def no_helper_of_another_test(monkeypatch):
    monkeypatch.delitem(sys.modules, "helper", raising=False)


@pytest.fixture(scope="module")
def worker(tmp_path_factory):
    folder = tmp_path_factory.mktemp("worker")
    (folder / "local").mkdir()
    for name in ("helper.py", "table.txt", "scratch.txt", "local/node.txt"):
        (folder / name).write_text("1")
    output = run(
        [sys.executable, "-B", "-c", WORKER], cwd=folder, env={"CMABC_LOCAL_FOLDERS": "a:local"}
    ).stdout
    return folder, {item.name: item for item in pickle.loads(bytes.fromhex(output))}


def test_a_worker_reports_its_code_and_inputs_but_not_its_scratch_files(worker):
    folder, loaded = worker
    others = {name for name in loaded if not name.startswith(("cmabc_", "_"))}
    assert others == {"Python", "psutil", "helper", str(folder / "table.txt")}
    Standard("the master").check(tuple(loaded.values()), "rank 1")


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("helper", "rank 3 on n2 has another version of .*helper.py than the master"),
        ("table.txt", "another version of .*table.txt"),
        ("cmabc_hpc.core.errors", "another version of .*errors.py"),
        ("psutil", "rank 3 on n2 has psutil 0.1, but the master has"),
        ("Python", "has Python 0.1, but the master has 3"),
    ],
)
def test_another_version_is_refused(worker, name, words):
    [item] = [item for key, item in worker[1].items() if key == name or key.endswith(f"/{name}")]
    with pytest.raises(InputError, match=words):
        Standard("the master").check((item._replace(fingerprint="0.1"),), "rank 3 on n2")


def test_where_the_master_has_no_copy_the_workers_must_agree():
    standard, table = Standard("the master"), Loaded("/local/table", "/local/table", "a")
    standard.check((table,), "rank 1 on n1")
    standard.check((table,), "rank 2 on n2")
    with pytest.raises(InputError, match=r"rank 3 on n3 has another version .* than rank 1 on n1"):
        standard.check((table._replace(fingerprint="b"),), "rank 3 on n3")


def test_a_module_that_is_edited_during_the_job_is_refused(worker):
    standard, helper = Standard("the master"), worker[1]["helper"]
    standard.check((helper,), "rank 1")
    with pytest.raises(InputError, match="has changed since the job began"):
        standard.check((helper._replace(fingerprint="b", is_new=True),), "rank 2")


def test_a_large_file_is_known_by_samples_and_its_size(tmp_path, monkeypatch):
    monkeypatch.setattr(provenance, "_BLOCK_BYTES", 4)
    path, fingerprints = tmp_path / "table", set()
    for content in (bytes(6400), bytes(6401), bytes(3200) + b"x" * 200 + bytes(3000)):
        path.write_bytes(content)
        fingerprints.add(provenance._file("table", os.fspath(path), Inventory().began).fingerprint)
    assert len(fingerprints) == 3
