"""Messages between real ranks."""

import sys

from support import launcher, run

EXCHANGE = """
import numpy as np
from cmabc_hpc.parallel import mpi

mpi._PIECE_BYTES = 100_000
world = mpi.World(2)
sent = [bytes(range(250)) * 1000, "small", {"a": np.arange(1e5), "b": np.eye(300).T[:, :200]}, np.empty(0)]
if world.rank == 0:
    for message in sent:
        world.send(1, message)
    assert all(len(frame) <= 100_000 for transfer in world._sending for frame in transfer.frames)
    print(world.receive(0.01, lambda: None))
else:
    received = [world.receive(0.01, lambda: None)[1] for _ in sent]
    np.testing.assert_equal(received, sent)
    world.send(0, received[2]["a"].flags.writeable)
"""


def test_large_messages_travel_in_pieces_and_keep_their_order():
    assert run([*launcher(2), sys.executable, "-c", EXCHANGE]).stdout == "(1, True)\n"
