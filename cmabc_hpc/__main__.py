"""``python -m cmabc_hpc``."""

import sys

from cmabc_hpc.parallel import signals

if __name__ == "__main__":
    # First of all, because a signal that comes before its handler is fatal.
    signals.listen()

    from cmabc_hpc.app.cli import main

    sys.exit(main(sys.argv[1:]))
