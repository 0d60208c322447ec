import errno
import io
import os
import tempfile
from unittest import mock

from hypothesis import given
from hypothesis import strategies as st

from cmabc_hpc.store.spill import ImageFile, SpillingFile


@given(
    st.lists(st.tuples(st.integers(0, 40), st.binary(min_size=1, max_size=20)), min_size=1),
    st.integers(0, 60),
)
def test_what_was_written_reads_back_though_the_disk_fills_up(writes, room):
    def write_what_fits(descriptor, data, at, write=os.pwrite):
        if at >= room:
            raise OSError(errno.ENOSPC, "full")
        return write(descriptor, data[: room - at], at)

    with tempfile.TemporaryFile() as target, mock.patch("os.pwrite", write_what_fits):
        file, expected = SpillingFile(target.fileno()), io.BytesIO()
        for at, data in writes:
            for each in (file, expected):
                each.seek(at)
                each.write(data)
        size = len(content := expected.getvalue())
        assert (file.error is not None) == (size > room)
        for each in (file, ImageFile(content)):
            assert each.seek(0, os.SEEK_END) == size
            each.seek(size // 3)
            assert each.read(100) == content[size // 3 :]
