from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from cmabc_hpc.core.cache import watching_cache
from cmabc_hpc.emulation import disk_cache
from cmabc_hpc.emulation.disk_cache import cached, code_digest, entry_path


@pytest.fixture(autouse=True)
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("CMABC_CACHE", str(tmp_path / "cache"))


def compute():
    return {"a": np.arange(6.0).reshape(2, 3).T, "b": np.array([True])}


def is_whole(arrays):
    return arrays.keys() == compute().keys() and all(
        np.array_equal(arrays[k], v) for k, v in compute().items()
    )


def test_an_entry_is_computed_once_and_keeps_its_layout():
    path = entry_path("test", compute, 1)
    cold, warm = cached(path, compute), cached(path, pytest.fail)
    assert is_whole(warm)
    assert cold["a"].strides == warm["a"].strides


def test_every_setting_has_its_own_entry():
    settings = [1, 1.5, "1", [1, [2]], [[1], 2], {"a": 1}, {"a": 2}, np.ones(2), np.ones((2, 1)), None]
    assert len({entry_path("test", compute, value) for value in settings}) == len(settings)


def test_no_damage_gives_wrong_arrays():
    path = entry_path("test", compute, 1)
    cached(path, compute)
    whole = path.read_bytes()
    for place in range(0, len(whole), 7):
        for damaged in (whole[:place], whole[:place] + bytes([whole[place] ^ 4]) + whole[place + 1 :]):
            path.write_bytes(damaged)
            assert is_whole(cached(path, compute))
    assert is_whole(cached(path, pytest.fail))


def test_a_pickle_is_not_loaded():
    path = entry_path("test", compute, 1)
    path.parent.mkdir(parents=True)
    np.savez(path, contents=[path.name, "a"], a=np.array([{}], dtype=object))
    assert is_whole(cached(path, compute))


def test_a_cache_that_cannot_be_written_is_named_and_no_error(tmp_path):
    (tmp_path / "cache").write_text("a file in the folder's place")
    notes = []
    with watching_cache(notes.append):
        assert is_whole(cached(entry_path("test", compute, 1), compute))
    [note] = notes
    assert note.is_warning and str(tmp_path / "cache") in note.text and "CMABC_CACHE" in note.text


def test_writers_side_by_side_leave_one_whole_file():
    path = entry_path("test", compute, 1)
    with ThreadPoolExecutor(8) as threads:
        assert all(threads.map(lambda _: is_whole(cached(path, compute)), range(16)))
    assert list(path.parent.iterdir()) == [path]


def test_a_change_to_any_module_that_is_imported_gives_another_key(tmp_path, monkeypatch):
    package = tmp_path / "cmabc_hpc"
    (package / "emulation").mkdir(parents=True)
    (package / "top.py").write_text("def compute():\n    from cmabc_hpc import middle")
    (package / "middle.py").write_text("from cmabc_hpc.deep import VALUE")
    monkeypatch.setattr(disk_cache, "__file__", str(package / "emulation" / "disk_cache.py"))
    digests = []
    for name, value in (("deep", 1), ("deep", 2), ("unrelated", 3)):
        (package / f"{name}.py").write_text(f"VALUE = {value}")
        digests.append(code_digest.__wrapped__("cmabc_hpc.top"))
    assert digests[0] != digests[1] == digests[2]


def test_comments_and_docstrings_do_not_change_the_key(tmp_path, monkeypatch):
    (tmp_path / "cmabc_hpc").mkdir()
    monkeypatch.setattr(disk_cache, "__file__", str(tmp_path / "cmabc_hpc" / "emulation" / "disk_cache.py"))
    digests = []
    for word, value in (("old", 1), ("new", 1), ("new", 2)):
        source = f'"""{word}"""\n# {word}\ndef f():\n    """{word}\n    """\n    return """{value}"""\n'
        (tmp_path / "cmabc_hpc" / "top.py").write_text(source)
        digests.append(code_digest.__wrapped__("cmabc_hpc.top"))
    assert digests[0] == digests[1] != digests[2]
