import sys

import pytest

from cmabc_hpc.parallel.doorbell import Doorbell

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's abstract sockets")


def test_a_ring_ends_a_sleep_however_many_others_were_never_taken():
    caller, deaf, bell = Doorbell(), [Doorbell() for _ in range(40)], Doorbell()
    assert not bell.sleep(0.001)
    assert all(caller.ring(each.address) for each in deaf for _ in range(20))
    assert caller.ring(bell.address) and bell.sleep(60)
    assert not caller.ring(bell.address + "x")
