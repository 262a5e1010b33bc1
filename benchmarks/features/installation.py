"""A filled installation in a scratch folder, with its own relay, and a copy kept for next time."""

import json
import subprocess
import tempfile
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path
from threading import Event

import click

from app.relay.settings import RelaySettings
from app.reports.refresh import refresh
from benchmarks.features.shop import Shop
from tests.support.deployment import Deployment
from tests.support.servers import Postgres
from tests.support.smtp_server import SmtpServer

# After that, its waiting arrivals and open windows would soon be due.
_KEPT_SECONDS = 20 * 3600


@contextmanager
def installation(database, size, keep):
    """Yields the deployment, and the ids of `Shop`. What is kept is never written to again."""
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        folder.chmod(0o755)  # PostgreSQL may run as another user.
        server = stack.enter_context(Postgres(True, folder)) if database == "postgres" else None
        kept = keep and keep / f"{database}-{size}"
        is_kept = kept and _is_fresh(kept / "ids.json")
        if is_kept:
            _copy(kept, folder, server)
        deployment = Deployment(
            folder, database_url=server and server.url("postgres"), base_url=None
        )
        service = stack.enter_context(deployment).service
        RelaySettings(url=stack.enter_context(SmtpServer()).url).save(service)
        if is_kept:
            refresh(service, Event())
        else:
            started = time.perf_counter()
            (folder / "ids.json").write_text(json.dumps(Shop(service, size).fill()))
            click.echo(f"Filled in {time.perf_counter() - started:.0f} s.", err=True)
            service.db.close()
            if kept:
                kept.mkdir(parents=True, exist_ok=True)
                _copy(folder, kept, server)
        yield deployment, json.loads((folder / "ids.json").read_text())


def _is_fresh(file):
    return file.exists() and time.time() - file.stat().st_mtime < _KEPT_SECONDS


def _copy(source, target, server):
    """The list of ids goes last, since it marks a copy as whole."""
    if server:
        server.execute("CHECKPOINT")
        server.stop()
    names = ["data", *(["postgres"] if server else []), "ids.json"]
    for name in names:
        old, new = (
            server.folder if name == "postgres" and each == server.folder.parent else each / name
            for each in (source, target)
        )
        subprocess.run(["rm", "-rf", new], check=True)
        subprocess.run(["cp", "-a", old, new], check=True)
    if server:
        server.start()
