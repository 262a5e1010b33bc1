"""Runs every case on one installation."""

import re
import time
from itertools import chain
from typing import NamedTuple

from app.cli.main import freeze_gc_after_import
from benchmarks.features import audiences, processes, reading, writing
from benchmarks.features.clients import Clients
from benchmarks.features.installation import installation
from benchmarks.features.measuring import measure


class Results(NamedTuple):
    timings: dict
    failures: dict
    idle_share: float | None


def run(size, *, database, keep, only, cpu, with_long):
    timings, failures = {}, {}
    with installation(database, size, keep) as (deployment, ids):
        idle = processes.idle_share(deployment) if re.search(only, "idle worker") else None
        with freeze_gc_after_import():
            clients = Clients(deployment.service, ids, size)
        clients.call("POST", f"/api/v1/campaigns/{ids['mid-roll']}/resume?send_stale=true")
        requests = (each.cases(clients) for each in (reading, audiences, writing))
        started = processes.first_views(deployment, clients)
        for case in chain(*requests, started, processes.cases(deployment, size)):
            if not re.search(only, case.name) or (case.is_long and not with_long):
                continue
            clients.forget()
            is_own = not case.name.startswith("testroll")
            try:
                timings[case.name] = measure(
                    case, time.thread_time if cpu and is_own else time.perf_counter
                )
            except Exception as error:
                failures[case.name] = repr(error)
    return Results(timings, failures, idle)
