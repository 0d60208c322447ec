"""Measures what ten times the replicates cost, and reads a result in a loop while its job writes it.

python benchmarks/cluster_growth.py [--replicates 100]
"""

import argparse
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil

from cluster_support import command, family, finish, running, usage
from cmabc_analysis import open_result, summarise
from cmabc_analysis.results.status import format_status, read_status


def study(folder, replicates):
    return command("quadratic", folder, 3, 'study.methods=["abc"]', f"study.replicates={replicates}")


def measure(folder, replicates):
    peak, cpu = 0, {}

    def sample():
        nonlocal peak
        master = read_status(folder).get("pid")
        for process in family(job):
            with suppress(psutil.Error):
                cpu[process.pid] = sum(process.cpu_times()[:2])
                if process.pid == master:
                    peak = max(peak, process.memory_info().rss)
        time.sleep(0.1)

    with running(study(folder, replicates)) as job:
        finish(job, sample)
    sizes = [path.stat().st_size for path in folder.rglob("*") if path.is_file()]
    record, runs = usage(folder), open_result(folder).count("runs")
    seconds, master_ms = record["seconds"], 1e3 * record["master_cpu_seconds"] / runs
    print(
        f"{replicates} replicates: {seconds:.1f} s, {sum(cpu.values()):.1f} s of CPU, "
        f"{peak / 1e6:.0f} MB on the master, {sum(sizes) / 1e6:.0f} MB in {len(sizes)} files; "
        f"a run takes {1e3 * sum(cpu.values()) / runs:.1f} ms of CPU, {master_ms:.2f} of it on the master",
        flush=True,
    )
    return seconds, sum(cpu.values())


def read_during_job(folder, replicates):
    counts = []

    def read():
        if not (folder / "study.h5").exists():
            return time.sleep(0.1)
        result = open_result(folder)
        summarise(result), format_status(result)
        assert not result.damaged
        counts.append(len(result.runs()))

    with running(study(folder, replicates)) as job:
        finish(job, read)
    assert counts == sorted(counts), "a reading lacked runs that an earlier one had"
    print(f"{len(counts)} readings during a job saw {len(set(counts))} states of it, and none failed")


def main(scratch):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--replicates", type=int, default=100)
    replicates = parser.parse_args().replicates
    few, many = measure(scratch / "few", replicates), measure(scratch / "many", 10 * replicates)
    print(f"ratios: {many[0] / few[0]:.1f} in time, {many[1] / few[1]:.1f} in CPU time")
    read_during_job(scratch / "read", 3 * replicates)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder))
