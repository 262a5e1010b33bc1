"""Time and peak memory of a deployment's processes, stage by stage. Linux only."""

import os
import re
import threading
import time
from collections import Counter
from contextlib import contextmanager, suppress
from pathlib import Path

from benchmarks.host import Steal

KINDS = ("Worker", "Web", "PostgreSQL", "Benchmark", "Other")
SAMPLE_SECONDS = 1


class Stages:
    """Prints each stage's time, and the most memory that one process of each kind held in it.

    Memory is the kernel's high-water mark of resident pages. So PostgreSQL's shared memory counts
    in full for each of its processes that has touched it. CPU time is that of every process that
    this one started, servers included.
    """

    def __init__(self, deployment):
        self.peaks, self._in_stage = Counter(), Counter()
        self._deployment, self._lock, self._ended = deployment, threading.Lock(), threading.Event()
        kinds = "".join(f"{kind:>12}" for kind in KINDS)
        print(f"  {'Stage':<16}{'Seconds':>9}{'CPU, s':>9}{kinds}  (peak MB of one process)")

    def __enter__(self):
        threading.Thread(target=self._sample_until_ended, daemon=True).start()
        return self

    def __exit__(self, *_):
        self._ended.set()

    @contextmanager
    def measure(self, name):
        self._sample(then_reset=True)
        cpu_before, started, steal = cpu_seconds(), time.perf_counter(), Steal()
        yield
        seconds, cpu = time.perf_counter() - started, cpu_seconds() - cpu_before
        print(f"  {name:<16}{seconds:>9.2f}{cpu:>9.1f}{self._memory()}  ({steal})", flush=True)

    def note(self, text):
        """Prints a line within a stage, with its peaks so far."""
        print(f"    {text:<32}{self._memory()}", flush=True)

    def _memory(self):
        self._sample()
        return "".join(f"{self._in_stage[kind]:>12.0f}" for kind in KINDS)

    def _sample_until_ended(self):
        # PostgreSQL's vacuums and parallel workers end before the stage does.
        while not self._ended.wait(SAMPLE_SECONDS):
            self._sample()

    def _sample(self, then_reset=False):
        with self._lock:
            for kind, pid in self._processes():
                self._in_stage |= {kind: peak_megabytes(pid)}
                if then_reset:
                    with suppress(FileNotFoundError, ProcessLookupError, PermissionError):
                        Path(f"/proc/{pid}/clear_refs").write_text("5")
            self.peaks |= self._in_stage
            if then_reset:
                self._in_stage.clear()

    def _processes(self):
        ours = {worker.pid: "Worker" for worker in self._deployment.workers}
        ours[self._deployment.web.pid] = "Web"
        yield "Benchmark", os.getpid()
        for child in children(os.getpid()):
            is_postgres = _read(f"/proc/{child}/comm") == "postgres\n"
            kind = ours.get(child, "PostgreSQL" if is_postgres else "Other")
            yield from ((kind, pid) for pid in (child, *descendants(child)))


def children(pid):
    with suppress(FileNotFoundError, ProcessLookupError):
        for path in Path(f"/proc/{pid}/task").glob("*/children"):
            yield from map(int, _read(path).split())


def descendants(pid):
    for child in children(pid):
        yield child
        yield from descendants(child)


def cpu_seconds():
    # After the name come the state and, from the twelfth field, its own and its children's times.
    stats = (_read(f"/proc/{pid}/stat").rpartition(")")[2] for pid in descendants(os.getpid()))
    ticks = sum(int(field) for stat in stats for field in stat.split()[11:15])
    return ticks / os.sysconf("SC_CLK_TCK")


def peak_megabytes(pid):
    found = re.search(r"VmHWM:\s+(\d+)", _read(f"/proc/{pid}/status"))
    return int(found[1]) * 1024 / 1e6 if found else 0


def _read(path):
    """Empty if the process has just ended."""
    try:
        return Path(path).read_text()
    except (FileNotFoundError, ProcessLookupError):
        return ""
