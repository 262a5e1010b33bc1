"""The commands and the idle worker, as real processes."""

import re
import time
from pathlib import Path

import requests

from app.cli.main import main
from app.web import warm_up
from benchmarks.features.measuring import TURNS, Case
from benchmarks.features.shop import past_tests
from benchmarks.stages import cpu_seconds

LEFT_OUT = {
    "doctor": "It waits for DNS.",
    "demo": "It has a database of its own.",
    "serve": "It is `web` and `worker`.",
}
_SETTLING_SECONDS, _IDLE_SECONDS = 8, 20
_WARMING_SECONDS = warm_up.DELAY_SECONDS + 3
_COOKIE = "testroll_session"


def idle_share(deployment):
    """Of one core, with what it costs the database server."""
    worker = deployment.start("worker")
    time.sleep(_SETTLING_SECONDS)
    before = cpu_seconds()
    time.sleep(_IDLE_SECONDS)
    used = cpu_seconds() - before
    assert worker.poll() is None, deployment.log
    worker.terminate()
    worker.wait()
    return used / _IDLE_SECONDS


def first_views(deployment, clients):
    """Each in a web process that has served no page yet, over a socket."""
    ids, cookies = clients.ids, {_COOKIE: clients.admin.get_cookie(_COOKIE).value}

    def start(turn):
        if not turn:
            deployment.start_web()
            time.sleep(_WARMING_SECONDS)
        return turn

    for name, path in {
        "/": "/",
        "/planner": "/planner",
        "/campaigns/[finished]": f"/campaigns/{ids['finished']}",
        "/campaigns/[cart]/series": f"/campaigns/{ids['cart']}/series",
        "/campaigns/[win-back draft]/edit/plan": f"/campaigns/{ids['win-back draft']}/edit/plan",
    }.items():

        def get(turn, url=deployment.url + path):
            return turn, requests.get(url, cookies=cookies, allow_redirects=False, timeout=60)

        def check(result):
            turn, answer = result
            if turn == TURNS - 1 or answer.status_code != 200:
                deployment.web.terminate()
                deployment.web.wait()
            assert answer.status_code == 200, answer

        yield Case(f"testroll web, newly started: GET {name}", get, start, check)


def cases(deployment, size):
    """The restore is last, since it holds every campaign."""
    history, backup = deployment.folder / "history.csv", deployment.folder / "backup"
    history.write_bytes(past_tests(size // 2000))
    commands = {
        "migrate": [],
        "plan": ["--population", size, "--mean", 0.03],
        "replay": [history],
        "token": ["list"],
        "user": ["invite", "new@example.com"],
        "dkim": ["create", "example.com"],
        "secret": ["rotate"],
        "backup": [backup],
        "restore": [backup, "--yes"],
    }
    unknown = {*main.list_commands(None)} - {*commands, *LEFT_OUT, "web", "worker"}
    assert not unknown, f"These commands have no case: {unknown}"

    def serve(_):
        deployment.start_web().terminate()

    yield Case(
        "testroll web, until it answers",
        serve,
        check=lambda _: deployment.web.wait() and None,
        is_bulk=True,
    )
    for name, arguments in commands.items():

        def run(_, command=(name, *arguments)):
            return _finish(deployment, deployment.start(*command))

        yield Case(f"testroll {name}", run, check=str, is_bulk=True, is_long=backup in arguments)


def _finish(deployment, process):
    """Returns its peak memory. That of `wait4` would count this process's, from before the exec."""
    status, kilobytes = Path(f"/proc/{process.pid}/status"), 0
    while process.poll() is None:
        if peak := re.search(r"VmHWM:\s+(\d+)", status.read_text()):
            kilobytes = int(peak[1])
        time.sleep(0.01)
    assert process.returncode == 0, deployment.log[-500:]
    return f"{kilobytes / 1024:.0f} MB"
