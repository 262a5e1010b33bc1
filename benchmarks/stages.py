"""Time and peak memory of a deployment's processes, stage by stage. Linux only."""

import os
import re
import time
from contextlib import contextmanager, suppress
from pathlib import Path

from benchmarks.host import Steal


class Stages:
    """Prints each stage's time, and the most memory that one process of each kind held in it.

    CPU time is that of every process that this one started, servers included.
    """

    def __init__(self, deployment):
        self._kinds = (deployment.workers, [deployment.web])
        print(f"  {'Stage':<16}{'Seconds':>9}{'CPU, s':>9}{'Worker, MB':>12}{'Web, MB':>9}")

    @contextmanager
    def measure(self, name):
        workers, web = (
            [pid for leader in leaders for pid in (leader.pid, *descendants(leader.pid))]
            for leaders in self._kinds
        )
        for pid in workers + web:
            Path(f"/proc/{pid}/clear_refs").write_text("5")  # Resets the high-water mark.
        cpu_before, started, steal = cpu_seconds(), time.perf_counter(), Steal()
        yield
        seconds, cpu = time.perf_counter() - started, cpu_seconds() - cpu_before
        memory = f"{peak_megabytes(workers):>12.0f}{peak_megabytes(web):>9.0f}"
        print(f"  {name:<16}{seconds:>9.2f}{cpu:>9.1f}{memory}  ({steal})", flush=True)


def descendants(pid):
    for path in Path(f"/proc/{pid}/task").glob("*/children"):
        for child in _read(path).split():
            yield child
            with suppress(FileNotFoundError):
                yield from descendants(child)


def cpu_seconds():
    # After the name come the state and, from the twelfth field, its own and its children's times.
    stats = (_read(f"/proc/{pid}/stat").rpartition(")")[2] for pid in descendants(os.getpid()))
    ticks = sum(int(field) for stat in stats for field in stat.split()[11:15])
    return ticks / os.sysconf("SC_CLK_TCK")


def peak_megabytes(pids):
    peaks = (re.search(r"VmHWM:\s+(\d+)", _read(f"/proc/{pid}/status"))[1] for pid in pids)
    return max(map(int, peaks)) * 1024 / 1e6


def _read(path):
    """Empty if the process has just ended."""
    try:
        return Path(path).read_text()
    except (FileNotFoundError, ProcessLookupError):
        return ""
