"""How far a job has come, from the status file that it rewrites as it runs."""

from __future__ import annotations

import json
import os
import socket
import time
from datetime import timedelta
from pathlib import Path
from typing import Any

from cmabc_analysis.output.quoting import counted
from cmabc_analysis.results.reader import Result

#: A running job rewrites its status every few seconds. After this long a silence, it counts as dead.
SILENCE_SECONDS = 90


def read_status(folder: Path) -> dict[str, Any]:
    """Return the latest job's status, or {} if there is none that can be read."""
    try:
        status = json.loads((folder / "status.json").read_bytes())
    except (OSError, ValueError):
        return {}
    return status if isinstance(status, dict) and {"state", "host", "pid", "updated"} <= set(status) else {}


def is_running(status: dict[str, Any]) -> bool:
    """Whether the job that wrote `status` is alive. On another host, a recent update has to tell."""
    if status.get("state") != "running":
        return False
    if status["host"] != socket.gethostname():
        return bool(time.time() - status["updated"] < SILENCE_SECONDS)
    try:
        os.kill(status["pid"], 0)
    except ProcessLookupError:
        return False
    except PermissionError:
        pass
    return True


def format_duration(seconds: float) -> str:
    """Return a time such as "1:02:03"."""
    return str(timedelta(seconds=round(seconds)))


def _describe_job(status: dict[str, Any]) -> list[str]:
    age = format_duration(time.time() - status["updated"])
    where = f"{counted(status['ranks'], 'rank')}, master on {status['host']}"
    if is_running(status):
        left = status["seconds_left"]
        lines = [f"The job is running ({where}; last heard {age} ago)."]
        if status["stage"]:
            estimate = "" if left is None else f", about {format_duration(left)} left"
            lines.append(f"Now: {status['stage']}, {status['done']:.1f} of {status['total']}{estimate}.")
    elif status["state"] == "running":
        lines = [f"The job was killed about {age} ago ({where}). The same command resumes it."]
    else:
        reason = f": {status['message'].splitlines()[0]}" if status["message"] else "."
        lines = [f"The last job ({where}) is {status['state']}{reason}"]
    if silent := status.get("silent"):
        lines.append(f"No word from {silent}; the other workers have taken over.")
    busy = f"workers were busy {status['worker_busy']:.0%} of the time"
    if status["ranks"] > 1:
        busy += f", and the master {status['master_busy']:.0%}"
    return [*lines, f"In {format_duration(status['seconds'])}, {busy}."]


def format_status(result: Result) -> str:
    """Return the text of the ``status`` command: what is finished, the job, and the runs under way."""
    table = "maps" if result.kind == "maps" else "runs"
    done = result.count(table)
    runs = result.runs()
    faults = {
        "unusable": sum(bool(run.unusable) for run in runs),
        "with no posterior": sum(not run.is_usable and not run.unusable for run in runs),
    }
    counts = "".join(f", {count} of them {fault}" for fault, count in faults.items() if count)
    lines = [f"{result.name}: {done} of {max(done, result.header['planned'])} {table} finished{counts}."]
    if status := read_status(result.folder):
        lines += _describe_job(status)
    if table == "runs":
        finished = {(run.method, run.covariance, run.distance, run.n_s, run.replicate) for run in runs}
        columns = ("method", "covariance", "distance", "n_s", "replicate", "thresholds", "draws")
        rows = [row for row in result.rows("unfinished", columns) if tuple(row.values())[:5] not in finished]
        for row in rows[:10]:
            lines.append(
                f"  {row['method']}, n_s = {row['n_s'] or '-'}, replicate {row['replicate']}: "
                f"{len(row['thresholds'])} iterations and {row['draws']:,} draws saved"
            )
        if len(rows) > 10:
            lines.append(f"  and {len(rows) - 10} more runs under way")
    return "\n".join(lines)
