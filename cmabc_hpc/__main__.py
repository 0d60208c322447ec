"""``python -m cmabc_hpc``."""

import sys

from cmabc_hpc.parallel.supervision import rank_state, signals

if __name__ == "__main__":
    # First of all, because a signal that comes before its handler is fatal.
    signals.listen()

    from cmabc_hpc.app.cli.main import main

    rank_state.current.exit_status = status = main(sys.argv[1:])
    sys.exit(status)
