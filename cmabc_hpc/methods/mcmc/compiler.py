"""The child process in which pystan compiles the program, into the current folder.

A process of its own keeps pystan's messages, its loopback server and its ``build/`` away from the job.
"""

import functools
import os
import signal
import subprocess
import sys
import threading
from pathlib import Path


def _end_with_parent() -> None:
    """The parent never writes to our input, so it closes only when the parent has gone, however it died."""
    os.read(sys.stdin.fileno(), 1)
    os.killpg(os.getpid(), signal.SIGKILL)


def main(program: Path) -> None:
    """Compile the Stan file `program`, and end at once if the parent process does."""
    threading.Thread(target=_end_with_parent, daemon=True).start()

    import httpstan.cache
    import stan

    # httpstan has no setting for its cache that works on every platform.
    httpstan.cache.cache_directory = Path.cwd

    # It also gives stanc one second, which a busy node or a network file system overruns.
    @functools.wraps(subprocess.run)
    def run_without_limit(*arguments, timeout=None, run=subprocess.run, **options):  # type: ignore[no-untyped-def]
        return run(*arguments, **options)

    subprocess.run = run_without_limit

    # pystan insists on valid data for a build. Any will do.
    one, two = [1.0], [1.0, 1.0]
    data = {"is_quadratic": 0, "n_rows": 1, "n_terms": 2, "n_free": 1}
    scalars = dict.fromkeys(("nu", "curvature", "peak_per_tilt"), 1.0)
    pairs = dict.fromkeys(("log_ell", "log_base", "fixed_values"), two)
    singles = ("white_data", "box_start", "box_width", "prior_centre", "centre_pulls", "logit_centre")
    matrices = {"whitener": [two], "placement": [one, one], "logit_scale": [one], "pull_slopes": [one]}
    stan.build(program.read_text(), {**data, **scalars, **pairs, **dict.fromkeys(singles, one), **matrices})


if __name__ == "__main__":
    main(Path(sys.argv[1]))
