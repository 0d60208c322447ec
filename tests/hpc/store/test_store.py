import numpy as np
import pytest

from cmabc_analysis.results import hdf5 as files
from cmabc_hpc.core.errors import JobError
from cmabc_hpc.store import hdf5
from cmabc_hpc.store import store as store_module
from cmabc_hpc.store.store import Store


@pytest.fixture
def store(tmp_path, monkeypatch):
    monkeypatch.setattr(store_module, "_MOST_FILES", 8)
    return Store(tmp_path, {})


def row(index):
    return {"index": index, "values": np.full(50, float(index))}


def publish(store, indices):
    for index in indices:
        store.add("maps", row(index))
        store.flush()


def stored(store):
    rows = store.rows("maps")
    assert all(np.array_equal(found["values"], row(index)["values"]) for (index,), found in rows.items())
    return [index for (index,) in rows]


def paths(store):
    return files.table_files(store.folder, "maps")


def spoil(path):
    """Change the stored values, and nothing else."""
    values = row(1)["values"].tobytes()
    assert values in path.read_bytes()
    path.write_bytes(path.read_bytes().replace(values, bytes(len(values))))


def test_rows_are_published_by_a_flush_or_when_they_grow_large(store, monkeypatch):
    monkeypatch.setattr(store_module, "_FILE_BYTES", 1200)
    for index in range(4):
        store.add("maps", row(index))
    assert stored(store) == [0, 1, 2]
    store.flush()
    store.flush()
    assert stored(store) == [0, 1, 2, 3] and len(paths(store)) == 2


def test_rows_that_a_worker_encoded_are_stored_with_their_checksums(store):
    store.add_encoded("maps", hdf5.encode_rows([row(0), row(1) | {"more": [1, 2]}]))
    store.add("maps", row(2))
    store.add_encoded("maps", hdf5.encode_rows([row(3)]))
    store.flush()
    assert stored(store) == [0, 1, 2, 3] and store.rows("maps")[1,]["more"].tolist() == [1, 2]
    [path] = paths(store)
    spoil(path)
    assert not store.done("maps") and store.damaged == [path]


def test_merging_keeps_files_few_and_loses_nothing_even_for_an_earlier_reader(store):
    publish(store, range(3))
    earlier, _ = files.index_table(store.folder, "maps")
    publish(store, range(3, 30))
    assert len(paths(store)) <= 8 and stored(store) == list(range(30))
    batch, place = earlier[2,]
    assert not batch.path.exists() and np.array_equal(batch.row(place)["values"], row(2)["values"])


def test_a_reader_misses_no_row_that_is_merged_between_its_listing_and_its_reading(store, monkeypatch):
    publish(store, range(8))
    listings = [paths(store)]
    publish(store, [8])
    assert not all(path.exists() for path in listings[0])
    listings += [paths(store)] * 2
    monkeypatch.setattr(files, "table_files", lambda folder, table: listings.pop(0))
    assert stored(store) == list(range(9))


def test_what_a_kill_leaves_is_harmless(store):
    publish(store, [0, 1])
    # A merge that has written its file and not yet removed the old ones, and a write that had only begun.
    hdf5.write_rows(store.folder / "maps" / "merged.h5", {}, [[row(0), row(1)]])
    (store.folder / "maps" / "torn.h5.writing").write_bytes(b"\x89HDF")
    assert stored(Store(store.folder, {})) == [0, 1]
    assert not list(store.folder.rglob("*.writing"))


def test_rows_outlive_a_failed_write(store):
    (obstacle := store.folder / "maps").touch()
    with pytest.raises(JobError):
        publish(store, [0])
    obstacle.unlink()
    store.flush()
    assert stored(store) == [0]


def test_a_damaged_file_is_set_aside_and_only_its_rows_are_not_done(store):
    publish(store, range(3))
    spoil(damaged := paths(store)[1])
    assert store.done("maps") == {(0,), (2,)}
    assert store.damaged == [damaged] and damaged.with_suffix(".damaged").exists()


def test_damage_met_in_a_merge_is_neither_copied_nor_hidden(store):
    publish(store, range(2))
    spoil(damaged := paths(store)[1])
    publish(store, range(2, 20))
    assert len(paths(store)) <= 10
    assert files.index_table(store.folder, "maps", None)[1] == [damaged]
    assert stored(Store(store.folder, {})) == [0, *range(2, 20)]


def test_replace_leaves_only_the_new_rows(store):
    publish(store, [0, 1])
    store.replace("maps", [row(5)])
    assert stored(store) == [5]
    store.replace("maps", [])
    assert not paths(store)


def test_absent_and_damaged_arrays_are_empty(store):
    assert not store.has_arrays("pilot")
    store.save_arrays("pilot", row(1))
    assert store.arrays("pilot")["index"] == 1
    spoil(store.folder / "arrays" / "pilot.h5")
    assert store.arrays("pilot") == {} and len(store.damaged) == 1
